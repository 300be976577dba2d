package server

import (
	"maps"
	"math"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// limiter has a token bucket for each caller, which holds two seconds' worth.
type limiter struct {
	rate  rate.Limit
	burst int

	mutex   sync.Mutex
	buckets map[string]*rate.Limiter
	swept   time.Time
}

func newLimiter(perSecond float64) *limiter {
	burst := min(2*math.Ceil(perSecond), math.MaxInt32)
	return &limiter{rate: rate.Limit(perSecond), burst: int(burst), buckets: map[string]*rate.Limiter{}}
}

// take admits a request and returns 0, or else how long the caller must wait.
func (l *limiter) take(caller string, now time.Time) time.Duration {
	if l.rate == 0 {
		return 0
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if now.Sub(l.swept) > time.Minute {
		// A full bucket is as good as none.
		maps.DeleteFunc(l.buckets, func(_ string, bucket *rate.Limiter) bool { return bucket.TokensAt(now) >= float64(l.burst) })
		l.swept = now
	}
	bucket := l.buckets[caller]
	if bucket == nil {
		bucket = rate.NewLimiter(l.rate, l.burst)
		l.buckets[caller] = bucket
	}
	turn := bucket.ReserveN(now, 1)
	wait := turn.DelayFrom(now)
	if wait > 0 {
		turn.CancelAt(now)
	}
	return wait
}
