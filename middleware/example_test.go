package middleware_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/labstack/echo/v4"

	"github.com/patchfence/patchfence/middleware"
	"github.com/patchfence/patchfence/patchrules"
)

func try(handler http.Handler, patch string) {
	request := httptest.NewRequest(http.MethodPatch, "/users/1", strings.NewReader(patch))
	request.Header.Set("Content-Type", "application/json-patch+json")
	response := httptest.NewRecorder()
	handler.ServeHTTP(response, request)
	fmt.Println(response.Code)
}

// Rules only: one line on a route, and the handler gets the checked patch.
func Example() {
	policy, err := patchrules.Parse([]byte(`[{"op": "replace", "path": "/email"}]`))
	if err != nil {
		log.Fatal(err)
	}
	e := echo.New()
	e.PATCH("/users/:id", func(c echo.Context) error {
		patch := middleware.ChangeFrom(c.Request().Context()).Patch
		fmt.Println("applying", len(patch), "operation")
		return c.NoContent(http.StatusNoContent)
	}, middleware.Fence(policy))

	try(e, `[{"op": "replace", "path": "/email", "value": "b@example.com"}]`)
	try(e, `[{"op": "replace", "path": "/role", "value": "admin"}]`)
	// Output:
	// applying 1 operation
	// 204
	// 403
}

// With the document, on net/http: the middleware applies the patch, and the handler saves the result.
func ExampleHTTPConfig() {
	policy, err := patchrules.New(patchrules.Blacklist, patchrules.Rule{Path: "/role", Op: []string{"add", "replace", "remove"}})
	if err != nil {
		log.Fatal(err)
	}
	stored := middleware.Document{Text: []byte(`{"name": "a", "role": "worker"}`), Version: "1"}
	fence, err := middleware.HTTPConfig{
		Policy: policy,
		Load:   func(*http.Request) (middleware.Document, error) { return stored, nil },
	}.ToMiddleware()
	if err != nil {
		log.Fatal(err)
	}
	mux := http.NewServeMux()
	mux.Handle("PATCH /users/{id}", fence(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		change := middleware.ChangeFrom(r.Context())
		// A real store compares the version and saves in one step.
		if change.Version != stored.Version {
			_ = change.Stale()
			return
		}
		stored = middleware.Document{Text: change.Result, Version: stored.Version + "+"}
	})))

	try(mux, `[{"op": "replace", "path": "", "value": {"name": "b", "role": "worker"}}]`)
	try(mux, `[{"op": "copy", "from": "/name", "path": "/Role"}]`)
	fmt.Println(string(stored.Text))
	// Output:
	// 200
	// 403
	// {"name": "b", "role": "worker"}
}
