// Package middleware puts the gate in front of a PATCH handler, for Echo v4 and
// for net/http.
//
// With a policy alone, it judges the patch without the document, and the handler
// gets the checked patch:
//
//	e.PATCH("/users/:id", update, middleware.Fence(policy))
//
// With Config.Load it also applies the patch and validates the result, and the
// handler only saves that. Either way the handler calls ChangeFrom.
//
// A refusal is application/problem+json, and never reaches the handler. Only a
// GET, HEAD, OPTIONS or DELETE without a body passes unchecked.
package middleware

import (
	"errors"
	"net/http"

	"github.com/labstack/echo/v4"
	echomiddleware "github.com/labstack/echo/v4/middleware"

	"github.com/patchfence/patchfence/audit"
	"github.com/patchfence/patchfence/gate"
	"github.com/patchfence/patchfence/patchrules"
)

// Config configures the Echo middleware. It needs a policy: from Policy,
// PolicyFunc or Gate. All else is optional.
type Config struct {
	// Skipper names requests that pass unchecked.
	Skipper echomiddleware.Skipper

	// Policy holds the patch rules.
	Policy *patchrules.Policy
	// PolicyFunc chooses the policy for each request, in place of Policy.
	PolicyFunc func(c echo.Context) (*patchrules.Policy, error)
	// Gate sets the BPA rules, limits and masking. Its policy, which can be
	// swapped while serving, applies if neither field above is set.
	Gate *gate.Gate

	// Caller says who sent the request. Without it, the caller has no name and no role.
	Caller func(c echo.Context) patchrules.Caller
	// Load returns the stored document, or ErrNotFound. Without it, patches are
	// judged alone, and the worst is assumed of the document.
	Load func(c echo.Context) (Document, error)
	// MayCreate reports whether a PUT may create a document that Load did not
	// find. No patch rule applies to that. Without it, the answer is 404.
	MayCreate func(c echo.Context) bool
	// MergePatch says that the handler can apply a JSON Merge Patch. With Load
	// the middleware does that, and always accepts one.
	MergePatch bool

	// Audit gets one record for each decision. The default is audit.Slog(nil).
	Audit audit.Sink
	// Annotate may complete each record, whose Target is at first the URL's path.
	Annotate func(c echo.Context, record *audit.Record)
	// OnAuditError hears of a record that the sink did not take. The default logs
	// it with slog. The decision stands either way.
	OnAuditError func(c echo.Context, record audit.Record, err error)
}

// Fence returns a middleware that judges patches by the policy, without the
// document. It panics if the policy is nil.
func Fence(policy *patchrules.Policy) echo.MiddlewareFunc {
	return FenceWithConfig(Config{Policy: policy})
}

// FenceWithConfig returns a middleware, or panics if the configuration is wrong.
func FenceWithConfig(config Config) echo.MiddlewareFunc {
	middleware, err := config.ToMiddleware()
	if err != nil {
		panic(err)
	}
	return middleware
}

// ToMiddleware returns a middleware, or what is wrong with the configuration.
//
// A refusal is an *echo.HTTPError whose Message is a *Problem. An error from
// one of the configuration's functions is returned as it is.
func (config Config) ToMiddleware() (echo.MiddlewareFunc, error) {
	f := &fence[echo.Context]{
		skip: config.Skipper, policy: config.Policy, choosePolicy: config.PolicyFunc, gate: config.Gate,
		caller: config.Caller, load: config.Load, mayCreate: config.MayCreate, mergePatch: config.MergePatch,
		sink: config.Audit, annotate: config.Annotate, onAuditError: config.OnAuditError,
	}
	if err := f.prepare(); err != nil {
		return nil, err
	}
	return func(next echo.HandlerFunc) echo.HandlerFunc {
		return func(c echo.Context) error {
			if f.passes(c, c.Request()) {
				return next(c)
			}
			problem, err := f.serve(c, c.Request(), c.Response().Header(), func(checked *http.Request) (int, error) {
				c.SetRequest(checked)
				err := next(c)
				return c.Response().Status, err
			})
			if problem == nil {
				return err
			}
			c.Response().Header().Set(echo.HeaderContentType, problemType)
			return echo.NewHTTPError(problem.Status, problem).SetInternal(errors.New(problem.Detail))
		}
	}, nil
}
