package middleware

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/patchfence/patchfence/audit"
	"github.com/patchfence/patchfence/gate"
	"github.com/patchfence/patchfence/patchrules"
)

// mostAttempts bounds how often a write that keeps losing races is judged again.
const mostAttempts = 100

// fence is the middleware for any framework, whose request context is C.
type fence[C any] struct {
	skip         func(C) bool
	policy       *patchrules.Policy
	choosePolicy func(C) (*patchrules.Policy, error)
	gate         *gate.Gate
	caller       func(C) patchrules.Caller
	load         func(C) (Document, error)
	mayCreate    func(C) bool
	mergePatch   bool
	sink         audit.Sink
	annotate     func(C, *audit.Record)
	onAuditError func(C, audit.Record, error)
}

func (f *fence[C]) prepare() (err error) {
	switch {
	case f.policy != nil && f.choosePolicy != nil:
		return errors.New("patchfence middleware: set Policy or PolicyFunc, not both")
	case f.policy == nil && f.choosePolicy == nil && (f.gate == nil || f.gate.Policy() == nil):
		return errors.New("patchfence middleware: there is no policy; to allow every operation, give it a blacklist with no rules")
	case f.mayCreate != nil && f.load == nil:
		return errors.New("patchfence middleware: MayCreate needs Load")
	}
	if f.sink == nil {
		f.sink = audit.Slog(nil)
	}
	if f.gate == nil {
		f.gate, err = gate.New(gate.Config{})
	}
	f.mergePatch = f.mergePatch || f.load != nil
	return err
}

func (f *fence[C]) passes(c C, r *http.Request) bool {
	switch r.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodDelete:
		if r.ContentLength == 0 {
			return true
		}
	}
	return f.skip != nil && f.skip(c)
}

// handler is what comes after the fence. It returns the status that it answered with, if any.
type handler func(*http.Request) (status int, err error)

// exchange is one request on its way through a fence.
type exchange[C any] struct {
	*fence[C]
	c       C
	http    *http.Request
	id      string
	request gate.Request
	version string
}

// serve checks a request and calls next if it is allowed. It returns a refusal,
// or else the error of a callback or of next.
func (f *fence[C]) serve(c C, r *http.Request, response http.Header, next handler) (*Problem, error) {
	x := &exchange[C]{fence: f, c: c, http: r, id: requestID(r, response)}
	problem, err := x.begin(response)
	for attempt := 1; problem == nil && err == nil; attempt++ {
		var change *Change
		if change, problem, err = x.decide(); change == nil {
			break
		}
		if err = x.handle(change, next); !change.stale {
			return nil, err
		}
		if err = pause(r.Context(), attempt); attempt == mostAttempts || f.load == nil {
			problem = x.refuse(http.StatusConflict, gate.Conflict, "other writes to this document kept coming first; try again")
		}
	}
	if problem == nil {
		return nil, err
	}
	if problem.RequestID = x.id; problem.Decision != nil {
		x.write(x.record(problem.Decision))
	}
	return problem, nil
}

// begin gathers all that stays the same between attempts.
func (x *exchange[C]) begin(response http.Header) (*Problem, error) {
	var err error
	if x.caller != nil {
		x.request.Caller = x.caller(x.c)
	}
	if x.request.Policy = x.policy; x.choosePolicy != nil {
		if x.request.Policy, err = x.choosePolicy(x.c); err != nil {
			return nil, err
		}
	} else if x.policy == nil {
		x.request.Policy = x.gate.Policy()
	}
	if x.request.Policy == nil {
		return nil, errors.New("patchfence middleware: there is no policy for this request")
	}
	var advice string
	if x.request.Format, advice = formatOf(x.http, x.mergePatch); advice != "" {
		accepted := jsonPatchType
		if x.mergePatch {
			accepted += ", " + mergePatchType
		}
		response.Set("Accept-Patch", accepted)
		return x.refuse(http.StatusUnsupportedMediaType, gate.Malformed, advice), nil
	}
	x.request.Body, err = readBody(x.http, x.request.Format, x.gate.Limits())
	if tooLong, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return x.refuse(http.StatusRequestEntityTooLarge, gate.TooLarge, fmt.Sprintf("the body is larger than %d bytes; send less", tooLong.Limit)), nil
	} else if err != nil {
		return x.refuse(http.StatusBadRequest, gate.Malformed, "the body could not be read to its end; send it again"), nil
	}
	return nil, nil
}

func (x *exchange[C]) refuse(status int, outcome gate.Outcome, reason string) *Problem {
	return refusal(status, x.gate.Refuse(x.request, outcome, reason))
}

// decide returns one of a change, a refusal and an error.
func (x *exchange[C]) decide() (*Change, *Problem, error) {
	if x.load != nil {
		if problem, err := x.loadDocument(); problem != nil || err != nil {
			return nil, problem, err
		}
	}
	decision, err := x.gate.Decide(x.http.Context(), x.request)
	if err != nil {
		return nil, nil, err
	}
	if !decision.Allowed() {
		return nil, refusal(statuses[decision.Outcome], decision), nil
	}
	change := &Change{Result: decision.Result, Version: x.version, Created: x.request.Create, Decision: decision, record: x.record(decision)}
	if change.Patch, err = decision.Patch(); err != nil {
		return nil, nil, err
	}
	return change, nil, nil
}

func (x *exchange[C]) loadDocument() (*Problem, error) {
	stored, err := x.load(x.c)
	found := &stored
	switch x.request.Create = errors.Is(err, ErrNotFound); {
	case x.request.Create && (x.request.Format != gate.WholeDocument || x.mayCreate == nil || !x.mayCreate(x.c)):
		return newProblem(http.StatusNotFound, "there is no such document; check its name"), nil
	case x.request.Create:
		stored, found = Document{}, nil
	case err != nil:
		return nil, err
	case len(stored.Text) == 0:
		return nil, errors.New("patchfence middleware: Load returned an empty document; for a missing one, return ErrNotFound")
	}
	x.request.Document, x.version = stored.Text, stored.Version
	if reason := unmetPrecondition(x.http.Header, found); reason != "" {
		return x.refuse(http.StatusPreconditionFailed, gate.Conflict, reason), nil
	}
	return nil, nil
}

// handle calls the handler, and then writes the record, which only now can say whether it failed.
func (x *exchange[C]) handle(change *Change, next handler) error {
	failed := true // stays so if the handler panics
	defer func() {
		if !change.stale && (failed || !change.taken) {
			change.record.Failed = failed
			x.write(change.record)
		}
	}()
	status, err := next(withChange(x.http, change))
	failed = err != nil || status >= http.StatusBadRequest
	return err
}

func (x *exchange[C]) record(decision *gate.Decision) audit.Record {
	record := decision.Record(audit.Record{RequestID: x.id, Method: x.http.Method, Target: x.http.URL.Path, Version: x.version})
	if x.annotate != nil {
		x.annotate(x.c, &record)
	}
	return record
}

func (x *exchange[C]) write(record audit.Record) {
	// A client must not escape the log by hanging up.
	ctx := context.WithoutCancel(x.http.Context())
	err := x.sink.Write(ctx, record)
	if err != nil && x.onAuditError != nil {
		x.onAuditError(x.c, record, err)
	} else if err != nil {
		slog.ErrorContext(ctx, "patchfence could not write an audit record",
			"requestId", record.RequestID, "target", record.Target, "outcome", record.Outcome, "error", err)
	}
}

// pause spreads out the writers that lost a race, so that they do not meet again.
func pause(ctx context.Context, attempt int) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(rand.N(time.Duration(min(attempt, 25)) * time.Millisecond)):
		return nil
	}
}
