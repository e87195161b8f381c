package conformance_test

import (
	"encoding/base64"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"strings"
	"sync"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

// reads fails the test unless a GET gives exactly this JSON, with its fields in this order.
func (f *fixture) reads(path, want string, headers ...string) {
	f.t.Helper()
	got, wanted := jsontext.Value(f.Get(path, headers...).Want(200).Body), jsontext.Value(want)
	rig.Check(f.t, errors.Join(got.Compact(), wanted.Compact()))
	f.same("GET "+path, string(got), string(wanted))
}

func (f *fixture) same(what, got, want string) {
	f.t.Helper()
	if got != want {
		f.t.Fatalf("%s:\n got %.600s\nwant %.600s", what, got, want)
	}
}

// hasFields fails the test unless a body has exactly these fields, in this order.
func (f *fixture) hasFields(body, want string) {
	f.t.Helper()
	d := jsontext.NewDecoder(strings.NewReader(body))
	rig.Must(d.ReadToken())(f.t)
	var names []string
	for d.PeekKind() == '"' {
		names = append(names, rig.Must(d.ReadToken())(f.t).String())
		rig.Check(f.t, d.SkipValue())
	}
	f.same("the fields", strings.Join(names, " "), want)
}

// refused fails the test unless an answer is a problem body whose detail has a text.
func (f *fixture) refused(r rig.Response, status int, cause string) {
	f.t.Helper()
	var p struct {
		Type   string `json:"type"`
		Title  string `json:"title"`
		Status int    `json:"status"`
		Detail string `json:"detail"`
	}
	r.Want(status).Decode(&p)
	f.same("Content-Type", r.Header.Get("Content-Type"), "application/problem+json")
	if p.Type == "" || p.Title == "" || p.Status != status || !strings.Contains(p.Detail, cause) {
		f.t.Fatalf("the problem is not a %d that names %q: %s", status, cause, r.Body)
	}
}

const (
	placedFields = "objectType objectID objectName parentURI parentID domainURI capabilitiesURI completionStatus metadata"
	asParts      = "Content-Type: multipart/mixed; boundary=edge"
)

// parts joins MIME parts, each given as header lines, an empty line and a body.
func parts(all ...string) string {
	return "--edge\r\n" + strings.Join(all, "\r\n--edge\r\n") + "\r\n--edge--\r\n"
}

func part(mediaType, body string, headers ...string) string {
	return strings.Join(append(headers, "Content-Type: "+mediaType), "\r\n") + "\r\n\r\n" + body
}

// partsOf returns the media type and the body of each part of an answer.
func (f *fixture) partsOf(r rig.Response) (types, bodies []string) {
	f.t.Helper()
	base, parameters, err := mime.ParseMediaType(r.Want(200).Header.Get("Content-Type"))
	rig.Check(f.t, err)
	f.same("Content-Type", base, "multipart/mixed")
	reader := multipart.NewReader(strings.NewReader(r.Body), parameters["boundary"])
	for {
		p, err := reader.NextRawPart()
		if errors.Is(err, io.EOF) {
			return types, bodies
		}
		rig.Check(f.t, err)
		types, bodies = append(types, p.Header.Get("Content-Type")), append(bodies, string(rig.Must(io.ReadAll(p))(f.t)))
	}
}

func encoded(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }

// together runs requests at once, and returns their statuses. One without an answer has 0.
func together(count int, request func(i int) (rig.Response, error)) []int {
	statuses := make([]int, count)
	var group sync.WaitGroup
	for i := range statuses {
		group.Go(func() {
			r, _ := request(i)
			statuses[i] = r.Status
		})
	}
	group.Wait()
	return statuses
}

// createdID returns the ID of the new object in an answer, whatever its kind.
func createdID(r rig.Response) string {
	var o struct {
		ID string `json:"objectID"`
	}
	r.Want(201).Decode(&o)
	return o.ID
}
