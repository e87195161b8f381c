// Package web is what the gateway's front ends share: problem bodies, the caller's
// identity, paths and request bodies.
package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/labstack/echo/v4"

	"github.com/cdmigw/cdmigw/mapping"
)

// Problem is an RFC 9457 problem body, and the error that produces it.
type Problem struct {
	Type   string `json:"type"`
	Title  string `json:"title"`
	Status int    `json:"status"`
	Detail string `json:"detail"`
	// Outcome is on a 5xx: "unchanged", or "unknown" if the request may have taken effect.
	Outcome string `json:"outcome,omitzero"`
}

func (p *Problem) Error() string { return p.Detail }

// Fail returns an error that is answered with a status and a detail.
func Fail(status int, format string, args ...any) error {
	return &Problem{Status: status, Detail: fmt.Sprintf(format, args...)}
}

// BadRequest is Fail with the status 400.
func BadRequest(format string, args ...any) error {
	return Fail(http.StatusBadRequest, format, args...)
}

// statuses is the one place where a class of error becomes a status.
var statuses = map[mapping.ErrorKind]int{
	mapping.Invalid:     http.StatusBadRequest,
	mapping.Forbidden:   http.StatusForbidden,
	mapping.NotFound:    http.StatusNotFound,
	mapping.Conflict:    http.StatusConflict,
	mapping.TooLarge:    http.StatusRequestEntityTooLarge,
	mapping.KeyReused:   http.StatusUnprocessableEntity,
	mapping.Full:        http.StatusServiceUnavailable,
	mapping.Unavailable: http.StatusServiceUnavailable,
}

// ProblemOf returns what a client is told of an error.
func ProblemOf(err error) Problem {
	p := Problem{Status: http.StatusInternalServerError, Detail: "the gateway failed; its log has the cause", Outcome: "unknown"}
	if given, ok := errors.AsType[*Problem](err); ok {
		p = *given
	} else if e, ok := errors.AsType[*mapping.Error](err); ok {
		if p = (Problem{Status: statuses[e.Kind], Detail: e.Detail}); e.Unknown {
			p.Outcome = "unknown"
		}
	} else if e, ok := errors.AsType[*echo.HTTPError](err); ok {
		p = Problem{Status: e.Code, Detail: fmt.Sprint(e.Message)}
	} else if errors.Is(err, context.Canceled) {
		p = Problem{Status: http.StatusServiceUnavailable, Detail: "the request was cancelled"}
	}
	if p.Status >= http.StatusInternalServerError && p.Outcome == "" {
		p.Outcome = "unchanged"
	}
	p.Type, p.Title = "about:blank", http.StatusText(p.Status)
	return p
}

// Status returns the status that an error is answered with.
func Status(err error) int { return ProblemOf(err).Status }

// WriteProblem answers a request with an error.
func WriteProblem(err error, c echo.Context) {
	if c.Response().Committed {
		return
	}
	p, header := ProblemOf(err), c.Response().Header()
	switch p.Outcome {
	case "unknown":
		p.Detail += ". The request may have taken effect; a range delete, or an enqueue with the same Idempotency-Key, is safe to repeat"
	case "unchanged":
		p.Detail += ". Nothing changed; try again later"
	}
	if p.Status == http.StatusServiceUnavailable && header.Get("Retry-After") == "" {
		header.Set("Retry-After", "1")
	}
	body, _ := json.Marshal(p, jsontext.AllowInvalidUTF8(true))
	// The client has gone if this fails.
	_ = c.Blob(p.Status, "application/problem+json", append(body, '\n'))
}

// Quote shows a client's text in a detail, cut to a length that can be read.
func Quote(text string) string {
	const most = 120
	if len(text) > most {
		return fmt.Sprintf("%q…", text[:most])
	}
	return fmt.Sprintf("%q", text)
}
