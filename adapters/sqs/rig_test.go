package sqs_test

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/adapters/sqs"
)

// rig is a driver that reaches an emulator through a proxy which a test can script.
type rig struct {
	*testing.T
	native   native
	driver   adapters.Driver
	emulator string

	mu       sync.Mutex
	scripts  map[string][]fault
	requests map[string][][]byte
	reported int
}

// fault answers one request in the emulator's place; forward asks the emulator.
type fault func(request []byte, forward func([]byte) reply) reply

// reply is an answer to a request. The zero value cuts the connection.
type reply struct {
	status int
	body   []byte
}

func newRig(t *testing.T, emulator string, options sqs.Options) *rig {
	r := &rig{T: t, native: newNative(emulator), emulator: emulator, scripts: map[string][]fault{}, requests: map[string][][]byte{}}
	server := httptest.NewServer(r)
	t.Cleanup(server.Close)
	options.Endpoint = server.URL
	options.OnRequest = func(string) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.reported++
	}
	r.driver = must(sqs.New(t.Context(), options))(t)
	t.Cleanup(func() { r.check(r.driver.Close()) })
	return r
}

func (r *rig) ServeHTTP(w http.ResponseWriter, in *http.Request) {
	request, _ := io.ReadAll(in.Body) // The emulator refuses one that was cut short.
	action := strings.TrimPrefix(in.Header.Get("X-Amz-Target"), "AmazonSQS.")
	forward := func(body []byte) reply {
		out, err := http.NewRequestWithContext(in.Context(), http.MethodPost, r.emulator, bytes.NewReader(body))
		if err != nil {
			return reply{}
		}
		out.Header = in.Header.Clone()
		response, err := http.DefaultClient.Do(out)
		if err != nil {
			return reply{}
		}
		defer response.Body.Close()
		if body, err = io.ReadAll(response.Body); err != nil {
			return reply{}
		}
		return reply{response.StatusCode, body}
	}
	answer := func(request []byte, forward func([]byte) reply) reply { return forward(request) }
	r.mu.Lock()
	r.requests[action] = append(r.requests[action], request)
	if script := r.scripts[action]; len(script) > 0 {
		answer, r.scripts[action] = script[0], script[1:]
	}
	r.mu.Unlock()
	got := answer(request, forward)
	if got.status == 0 {
		panic(http.ErrAbortHandler)
	}
	w.Header().Set("Content-Type", "application/x-amz-json-1.0")
	w.WriteHeader(got.status)
	_, _ = w.Write(got.body)
}

// script replaces the answers to the next requests for action.
func (r *rig) script(action string, faults ...fault) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.scripts[action] = faults
}

func (r *rig) seen(action string) [][]byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.requests[action])
}

func answer(body string) fault {
	return func([]byte, func([]byte) reply) reply { return reply{http.StatusOK, []byte(body)} }
}

func refuse(status int, code, message string) fault {
	return func([]byte, func([]byte) reply) reply {
		return reply{status, fmt.Appendf(nil, `{"__type":"com.amazonaws.sqs#%s","message":%q}`, code, message)}
	}
}

func always(f fault) []fault { return slices.Repeat([]fault{f}, 100) }

func loseReply(request []byte, forward func([]byte) reply) reply {
	forward(request)
	return reply{}
}

// failEntries keeps some entries of a batch from the emulator, and reports them failed.
func failEntries(code string, senderFault bool, positions ...int) fault {
	type failedEntry struct {
		ID          string `json:"Id"`
		Code        string
		SenderFault bool
	}
	return func(request []byte, forward func([]byte) reply) reply {
		var in struct {
			QueueURL string `json:"QueueUrl"`
			Entries  []json.RawMessage
		}
		var out struct {
			Successful []json.RawMessage
			Failed     []failedEntry
		}
		err := json.Unmarshal(request, &in)
		all := in.Entries
		in.Entries = nil
		var failed []failedEntry
		for i, entry := range all {
			if !slices.Contains(positions, i) {
				in.Entries = append(in.Entries, entry)
				continue
			}
			f := failedEntry{Code: code, SenderFault: senderFault}
			err = errors.Join(err, json.Unmarshal(entry, &f))
			failed = append(failed, f)
		}
		if len(in.Entries) > 0 {
			request, _ = json.Marshal(in)
			err = errors.Join(err, json.Unmarshal(forward(request).body, &out))
		}
		if err != nil {
			return reply{}
		}
		out.Failed = append(out.Failed, failed...)
		body, _ := json.Marshal(out)
		return reply{http.StatusOK, body}
	}
}

func (r *rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// foreign makes a queue natively; a suffix of ".fifo" makes it FIFO.
func (r *rig) foreign(suffix string, attributes map[string]string) adapters.Ref {
	name := "legacy-" + rand.Text() + suffix
	r.native.create(r.T, name, attributes)
	return adapters.Ref{Queue: name, Foreign: true}
}

func (r *rig) own() adapters.Ref {
	name := r.driver.QueueName("rig", rand.Text())
	r.check(r.driver.Create(r.Context(), name))
	return adapters.Ref{Queue: name}
}

func (r *rig) open(ref adapters.Ref) adapters.Leased {
	r.Helper()
	q := must(r.driver.Open(r.Context(), ref))(r.T)
	r.Cleanup(func() { _ = q.Close() }) // The script may still be failing requests.
	return q.(adapters.Leased)
}

func (r *rig) publish(q adapters.Queue, messages ...adapters.Message) {
	r.Helper()
	must(q.Publish(r.Context(), messages))(r.T)
}

// hold receives count messages and keeps them.
func (r *rig) hold(q adapters.Leased, count int) (all []adapters.Delivery) {
	r.Helper()
	for deadline := time.Now().Add(time.Minute); len(all) < count; {
		if time.Now().After(deadline) {
			r.Fatalf("got %d of %d messages", len(all), count)
		}
		all = append(all, must(q.Receive(r.Context(), count-len(all), time.Second))(r.T)...)
	}
	return all
}

// stored takes the visible messages and joins their bodies.
func (r *rig) stored(ref adapters.Ref) (bodies string) {
	for {
		messages := r.native.poll(r.T, ref.Queue, 0)
		if len(messages) == 0 {
			return bodies
		}
		bodies += *messages[0].Body
	}
}

// letters returns a message for each letter.
func letters(text string) (messages []adapters.Message) {
	for _, letter := range []byte(text) {
		messages = append(messages, adapters.Message{ID: strings.ToLower(rand.Text()), Body: []byte{letter}})
	}
	return messages
}

func receipts(deliveries []adapters.Delivery) (all []adapters.Receipt) {
	for _, d := range deliveries {
		all = append(all, d.Receipt)
	}
	return all
}

func parse[T any](t *testing.T, request []byte) (value T) {
	t.Helper()
	if err := json.Unmarshal(request, &value); err != nil {
		t.Fatal(err)
	}
	return value
}
