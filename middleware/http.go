package middleware

import (
	"encoding/json"
	"log/slog"
	"net/http"

	"github.com/patchfence/patchfence/audit"
	"github.com/patchfence/patchfence/gate"
	"github.com/patchfence/patchfence/patchrules"
)

// HTTPConfig configures the net/http form. Its fields mean what those of Config do.
type HTTPConfig struct {
	Skipper    func(r *http.Request) bool
	Policy     *patchrules.Policy
	PolicyFunc func(r *http.Request) (*patchrules.Policy, error)
	Gate       *gate.Gate

	Caller     func(r *http.Request) patchrules.Caller
	Load       func(r *http.Request) (Document, error)
	MayCreate  func(r *http.Request) bool
	MergePatch bool

	Audit        audit.Sink
	Annotate     func(r *http.Request, record *audit.Record)
	OnAuditError func(r *http.Request, record audit.Record, err error)

	// OnError answers a request that could not be decided, as when Load fails.
	// The default logs the error with slog, and answers 500 without it.
	OnError func(w http.ResponseWriter, r *http.Request, err error)
}

// HTTPFence is Fence for net/http.
func HTTPFence(policy *patchrules.Policy) func(http.Handler) http.Handler {
	return HTTPFenceWithConfig(HTTPConfig{Policy: policy})
}

// HTTPFenceWithConfig is FenceWithConfig for net/http.
func HTTPFenceWithConfig(config HTTPConfig) func(http.Handler) http.Handler {
	middleware, err := config.ToMiddleware()
	if err != nil {
		panic(err)
	}
	return middleware
}

// ToMiddleware returns a middleware, or what is wrong with the configuration.
func (config HTTPConfig) ToMiddleware() (func(http.Handler) http.Handler, error) {
	f := &fence[*http.Request]{
		skip: config.Skipper, policy: config.Policy, choosePolicy: config.PolicyFunc, gate: config.Gate,
		caller: config.Caller, load: config.Load, mayCreate: config.MayCreate, mergePatch: config.MergePatch,
		sink: config.Audit, annotate: config.Annotate, onAuditError: config.OnAuditError,
	}
	if err := f.prepare(); err != nil {
		return nil, err
	}
	if config.OnError == nil {
		config.OnError = internalError
	}
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if f.passes(r, r) {
				next.ServeHTTP(w, r)
				return
			}
			problem, err := f.serve(r, r, w.Header(), func(checked *http.Request) (int, error) {
				watched := &statusWatcher{ResponseWriter: w}
				next.ServeHTTP(watched, checked)
				return watched.status, nil
			})
			if err != nil {
				config.OnError(w, r, err)
			} else if problem != nil {
				writeProblem(w, problem)
			}
		})
	}, nil
}

type statusWatcher struct {
	http.ResponseWriter
	status int
}

func (w *statusWatcher) WriteHeader(status int) {
	w.status = status
	w.ResponseWriter.WriteHeader(status)
}

// Unwrap lets an http.ResponseController reach the writer's other abilities.
func (w *statusWatcher) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func internalError(w http.ResponseWriter, r *http.Request, err error) {
	slog.ErrorContext(r.Context(), "patchfence could not decide", "path", r.URL.Path, "error", err)
	writeProblem(w, newProblem(http.StatusInternalServerError, "the request could not be checked, so nothing was changed; try again"))
}

func writeProblem(w http.ResponseWriter, problem *Problem) {
	w.Header().Set("Content-Type", problemType)
	w.WriteHeader(problem.Status)
	_ = json.NewEncoder(w).Encode(problem) // It fails only when the client has gone.
}
