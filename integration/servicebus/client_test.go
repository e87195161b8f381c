package servicebus_test

import (
	"bufio"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

const (
	atom       = "Content-Type: application/atom+xml;type=entry"
	empty      = "Content-Length: 0"
	lockHeader = "X-MS-Message-Lock"
)

func entry(policy string) string {
	return `<entry xmlns="http://www.w3.org/2005/Atom"><QueuePolicy xmlns="http://schemas.microsoft.com/ws/2007/08/connect">` +
		policy + `</QueuePolicy></entry>`
}

// declaring sends the header Content-Length: 0, which Go leaves out of a DELETE.
type declaring struct{ http.RoundTripper }

func (d declaring) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Header.Get("Content-Length") == "0" {
		r = r.Clone(r.Context())
		r.TransferEncoding = []string{"identity"}
	}
	return d.RoundTripper.RoundTrip(r)
}

// queue is one queue as both front ends show it.
type queue struct {
	*rig.Client
	t                               testing.TB
	path, tail, self, head, control string
}

func at(t testing.TB, c *rig.Client, path string) queue {
	c = c.With(t)
	client := *c.HTTP
	client.Transport = declaring{client.Transport}
	c.HTTP = &client
	tail := "/servicebus" + path
	return queue{c, t, path, tail, tail + "!(queue)", tail + "!(queue/head)", tail + "!(queue/control)"}
}

func (q queue) make(policy string) queue {
	q.t.Helper()
	q.Do("POST", q.tail, entry(policy), atom).Want(201)
	return q
}

func (q queue) send(bodies ...string) {
	q.t.Helper()
	for _, body := range bodies {
		q.Do("POST", q.tail, body, "Content-Type: text/plain").Want(202)
	}
}

// lock locks the next message, which must have a body, and returns the lock's path.
func (q queue) lock(body string) string {
	q.t.Helper()
	r := q.Do("POST", q.head+"?timeout=60", "").Want(200)
	same(q.t, "the locked message", r.Body, body)
	return q.lockPath(r.Header.Get(lockHeader))
}

func (q queue) lockPath(uri string) string { return strings.TrimPrefix(uri, q.URL) }

func (q queue) complete(lock string) rig.Response { return q.Do("DELETE", lock, "", empty) }

func (q queue) release(lock string) rig.Response { return q.Do("PUT", lock, "", empty) }

// drain fails the test unless destructive reads give exactly these bodies.
func (q queue) drain(bodies ...string) {
	q.t.Helper()
	for _, body := range bodies {
		same(q.t, "the message read", q.Delete(q.head+"?timeout=60").Want(200).Body, body)
	}
	q.Delete(q.head).Want(204)
}

type status struct {
	Depth int `json:"depth"`
	Locks int `json:"locks"`
}

func (q queue) status() (s status) {
	q.t.Helper()
	q.Get(q.control).Want(200).Decode(&s)
	return s
}

// frame is a message in the encoding single or multipart.
type frame struct {
	*http.Request
	body, lock string
}

func parseFrame(text io.Reader) (frame, error) {
	reader := bufio.NewReader(text)
	request, err := http.ReadRequest(reader)
	if err != nil {
		return frame{}, err
	}
	// Whatever follows the declared length shows as a wrong body.
	body, err := io.ReadAll(io.MultiReader(request.Body, reader))
	return frame{Request: request, body: string(body)}, err
}

func parseParts(r rig.Response) (frames []frame, err error) {
	_, parameters, err := mime.ParseMediaType(r.Header.Get("Content-Type"))
	if err != nil {
		return nil, err
	}
	for parts := multipart.NewReader(strings.NewReader(r.Body), parameters["boundary"]); ; {
		part, err := parts.NextRawPart()
		if errors.Is(err, io.EOF) {
			return frames, nil
		}
		if err != nil {
			return nil, err
		}
		f, err := parseFrame(part)
		if err != nil {
			return nil, err
		}
		f.lock = part.Header.Get(lockHeader)
		frames = append(frames, f)
	}
}

// begin sends a request in the background. An error becomes the body.
func (q queue) begin(method, path, body string, headers ...string) <-chan rig.Response {
	answer := make(chan rig.Response, 1)
	go func() {
		r, err := q.Try(method, path, body, headers...)
		if err != nil {
			r.Body = err.Error()
		}
		answer <- r
	}()
	return answer
}

// settle lets requests that were begun reach their wait, by sitting out one itself.
func (q queue) settle() {
	q.t.Helper()
	q.Do("POST", q.head+"?timeout=1", "").Want(204)
}
