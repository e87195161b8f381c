// Package openapi serves the OpenAPI description of the gateway. It is written as YAML
// files by subject, which are merged into one JSON document.
package openapi

import (
	"embed"
	"fmt"
	"net/http"
	"sync"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/labstack/echo/v4"
	"go.yaml.in/yaml/v3"
)

//go:embed *.yaml
var files embed.FS

// Serve answers with the document.
func Serve(c echo.Context) error {
	text, err := document()
	if err != nil {
		return err
	}
	return c.Blob(http.StatusOK, echo.MIMEApplicationJSON, text)
}

var document = sync.OnceValues(func() ([]byte, error) {
	entries, err := files.ReadDir(".")
	if err != nil {
		return nil, err
	}
	whole := make(map[string]any)
	for _, entry := range entries {
		var part map[string]any
		text, err := files.ReadFile(entry.Name())
		if err == nil {
			err = yaml.Unmarshal(text, &part)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", entry.Name(), err)
		}
		merge(whole, part)
	}
	return json.Marshal(whole, json.Deterministic(true), jsontext.WithIndent("  "))
})

func merge(into, from map[string]any) {
	for key, value := range from {
		have, _ := into[key].(map[string]any)
		if more, ok := value.(map[string]any); ok && have != nil {
			merge(have, more)
		} else {
			into[key] = value
		}
	}
}
