package server

import (
	"context"
	"sync"

	"golang.org/x/sync/semaphore"
)

const (
	// bodyRoom is the memory for the bodies of all requests that wait or are being judged.
	bodyRoom = 128 << 20
	// smallBody needs no room, so that large or slow uploads never hold up an ordinary patch.
	smallBody = 64 << 10
)

// queue makes requests wait, so that memory is bounded. A write takes room for
// its body, then its template's turn, then a slot; always in that order. Each
// method returns the function that gives back what it took.
type queue struct {
	bodies, slots *semaphore.Weighted

	mutex sync.Mutex
	turns map[string]*turn
}

type turn struct {
	*semaphore.Weighted
	users int
}

func newQueue(slots int) *queue {
	return &queue{bodies: semaphore.NewWeighted(bodyRoom), slots: semaphore.NewWeighted(int64(slots)), turns: map[string]*turn{}}
}

func take(ctx context.Context, from *semaphore.Weighted, n int64) (release func(), err error) {
	if err := from.Acquire(ctx, n); err != nil {
		return nil, err
	}
	return func() { from.Release(n) }, nil
}

// room waits for the memory for a body.
func (q *queue) room(ctx context.Context, size int64) (release func(), err error) {
	if size <= smallBody {
		return func() {}, nil
	}
	return take(ctx, q.bodies, min(size, bodyRoom))
}

// slot waits until a decision may start.
func (q *queue) slot(ctx context.Context) (release func(), err error) { return take(ctx, q.slots, 1) }

// turn waits for this process's earlier writes to a template, since all but one
// of those that ran together would be judged in vain.
func (q *queue) turn(ctx context.Context, name string) (release func(), err error) {
	q.mutex.Lock()
	t := q.turns[name]
	if t == nil {
		t = &turn{Weighted: semaphore.NewWeighted(1)}
		q.turns[name] = t
	}
	t.users++
	q.mutex.Unlock()
	leave := func() {
		q.mutex.Lock()
		defer q.mutex.Unlock()
		if t.users--; t.users == 0 {
			delete(q.turns, name)
		}
	}
	if err := t.Acquire(ctx, 1); err != nil {
		leave()
		return nil, err
	}
	return func() { t.Release(1); leave() }, nil
}
