package operate_test

import (
	"errors"
	"fmt"
	"mime"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/pb33f/jsonschema/v6"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

// contract holds responses to the OpenAPI document. A stock validator would not do: a
// CDMI path spans segments, and CDMI's media types do not say that they are JSON.
type contract struct {
	Paths      map[string]map[string]jsontext.Value `json:"paths"`
	Components struct {
		Responses map[string]described `json:"responses"`
		Headers   map[string]header    `json:"headers"`
	} `json:"components"`

	schemas *jsonschema.Compiler
}

type described struct {
	Ref     string            `json:"$ref"`
	Headers map[string]header `json:"headers"`
	Content map[string]struct {
		Schema jsontext.Value `json:"schema"`
	} `json:"content"`
}

type header struct {
	Ref      string `json:"$ref"`
	Required bool   `json:"required"`
}

const documentURL = "urn:cdmigw:openapi"

func readContract(t *testing.T, c *rig.Client) *contract {
	r, k := c.Get("/-/openapi.json").Want(http.StatusOK), &contract{schemas: jsonschema.NewCompiler()}
	r.Decode(k)
	k.schemas.AssertFormat()
	rig.Check(t, k.schemas.AddResource(documentURL, parse(t, r.Body)))
	return k
}

func parse(t *testing.T, text string) any {
	return rig.Must(jsonschema.UnmarshalJSON(strings.NewReader(text)))(t)
}

func pointer(tokens ...string) (text string) {
	for _, token := range tokens {
		text += "/" + url.PathEscape(strings.ReplaceAll(token, "/", "~1"))
	}
	return text
}

func lastToken(ref string) string { return ref[strings.LastIndex(ref, "/")+1:] }

// check reports how a response departs from an operation's description.
func (k *contract) check(method, template string, r rig.Response) error {
	var operation struct {
		Responses map[string]described `json:"responses"`
	}
	if json.Unmarshal(k.Paths[template][method], &operation) != nil {
		return errors.New("the operation is not described")
	}
	status := strconv.Itoa(r.Status)
	if _, exact := operation.Responses[status]; !exact {
		status = status[:1] + "XX"
	}
	d, ok := operation.Responses[status]
	at := "#" + pointer("paths", template, method, "responses", status)
	if !ok {
		return fmt.Errorf("the status %d is not described", r.Status)
	} else if d.Ref != "" {
		d, at = k.Components.Responses[lastToken(d.Ref)], d.Ref
	}
	for name, h := range d.Headers {
		if (h.Required || k.Components.Headers[lastToken(h.Ref)].Required) && r.Header.Get(name) == "" {
			return fmt.Errorf("the header %s is missing", name)
		}
	}

	mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	content, ok := d.Content[mediaType]
	// OpenAPI cannot say that a body is optional, as that of a 201 is.
	needsBody := len(d.Content) > 0 && r.Status != http.StatusCreated
	if _, anything := d.Content["*/*"]; !ok && !anything && (r.Body != "" || needsBody) {
		return fmt.Errorf("the media type %q is not described", mediaType)
	}
	if content.Schema == nil {
		return nil
	}
	schema, err := k.schemas.Compile(documentURL + at + pointer("content", mediaType, "schema"))
	if err != nil {
		return err
	}
	body, err := jsonschema.UnmarshalJSON(strings.NewReader(r.Body))
	if err != nil {
		return err
	}
	return schema.Validate(body)
}
