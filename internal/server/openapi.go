package server

import (
	"embed"
	"encoding/json"
	"fmt"
	"net/http"
)

// openAPIParts are joined into one document, so that a group of routes can bring its own file.
//
//go:embed openapi/*.json
var openAPIParts embed.FS

func init() {
	register(route{method: http.MethodGet, path: "/openapi.json", role: anyone, handle: func(s *Server, r *request) error {
		return r.JSONBlob(http.StatusOK, s.openAPI)
	}})
}

func joinOpenAPI() ([]byte, error) {
	files, err := openAPIParts.ReadDir("openapi")
	if err != nil {
		return nil, err
	}
	whole := map[string]any{}
	for _, file := range files {
		var part map[string]any
		data, err := openAPIParts.ReadFile("openapi/" + file.Name())
		if err == nil {
			err = json.Unmarshal(data, &part)
		}
		if err == nil {
			err = join(whole, part)
		}
		if err != nil {
			return nil, fmt.Errorf("openapi/%s: %w", file.Name(), err)
		}
	}
	return json.MarshalIndent(whole, "", "  ")
}

func join(whole, part map[string]any) error {
	for name, value := range part {
		into, wasObject := whole[name].(map[string]any)
		from, isObject := value.(map[string]any)
		switch {
		case whole[name] == nil:
			whole[name] = value
		case !wasObject || !isObject:
			return fmt.Errorf("%s is defined twice", name)
		default:
			if err := join(into, from); err != nil {
				return fmt.Errorf("%s.%w", name, err)
			}
		}
	}
	return nil
}
