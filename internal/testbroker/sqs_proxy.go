package testbroker

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// SQSFault is a way in which SQS fails and its emulators do not.
type SQSFault int32

// The faults of an SQSProxy.
const (
	NoFault SQSFault = iota
	// Throttle refuses every other request, at random.
	Throttle
	// FailEntries fails a third of the entries of each batch, and passes the rest on.
	FailEntries
	// Deny refuses the credentials.
	Deny
)

// SQSProxy is a loopback HTTP proxy before an SQS emulator.
type SQSProxy struct {
	URL string

	target string
	client *http.Client
	fault  atomic.Int32
}

// ProxySQS starts an SQSProxy, until the test ends.
func ProxySQS(t testing.TB, targetURL string) *SQSProxy {
	p := &SQSProxy{target: targetURL, client: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 32}}}
	server := httptest.NewServer(http.HandlerFunc(p.serve))
	p.URL = server.URL
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
		p.client.CloseIdleConnections()
	})
	return p
}

// Set applies to the requests that come after it.
func (p *SQSProxy) Set(fault SQSFault) { p.fault.Store(int32(fault)) }

// jsonObject is a request or a reply, of which the proxy reads one or two fields.
type jsonObject map[string]jsontext.Value

type failedEntry struct {
	ID          string `json:"Id"`
	Code        string `json:"Code"`
	SenderFault bool   `json:"SenderFault"`
}

func (p *SQSProxy) serve(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/x-amz-json-1.0")
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return
	}
	var failed []failedEntry
	switch fault := SQSFault(p.fault.Load()); {
	case fault == Deny:
		refuse(w, http.StatusForbidden, "InvalidClientTokenId")
		return
	case fault == Throttle && rand.N(2) == 0:
		refuse(w, http.StatusBadRequest, "ThrottlingException")
		return
	case fault == FailEntries && strings.HasSuffix(r.Header.Get("X-Amz-Target"), "Batch"):
		body, failed = dropEntries(body)
	}
	status, reply := http.StatusOK, []byte(`{"Successful": []}`)
	if body != nil {
		if status, reply, err = p.pass(w, r, body); err != nil {
			panic(http.ErrAbortHandler)
		}
	}
	if len(failed) > 0 && status == http.StatusOK {
		reply = addFailures(reply, failed)
	}
	w.WriteHeader(status)
	_, _ = w.Write(reply)
}

func refuse(w http.ResponseWriter, status int, code string) {
	w.WriteHeader(status)
	_, _ = fmt.Fprintf(w, `{"__type": "com.amazonaws.sqs#%s", "message": "refused by the proxy"}`, code)
}

func (p *SQSProxy) pass(w http.ResponseWriter, r *http.Request, body []byte) (status int, reply []byte, err error) {
	request, err := http.NewRequestWithContext(r.Context(), r.Method, p.target+r.URL.Path, bytes.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	request.Header = r.Header.Clone()
	response, err := p.client.Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	w.Header()["X-Amzn-Query-Error"] = response.Header["X-Amzn-Query-Error"]
	reply, err = io.ReadAll(response.Body)
	return response.StatusCode, reply, err
}

// dropEntries returns a batch without some of its entries, or nil if none is left.
// The SDK and the emulators write these bodies, so they are well formed.
func dropEntries(body []byte) (rest []byte, failed []failedEntry) {
	var request jsonObject
	var entries, kept []jsontext.Value
	_ = json.Unmarshal(body, &request)
	_ = json.Unmarshal(request["Entries"], &entries)
	for _, entry := range entries {
		if rand.N(3) > 0 {
			kept = append(kept, entry)
			continue
		}
		failure := failedEntry{Code: "InternalError"}
		_ = json.Unmarshal(entry, &failure)
		failed = append(failed, failure)
	}
	if len(kept) > 0 {
		request["Entries"], _ = json.Marshal(kept)
		rest, _ = json.Marshal(request)
	}
	return rest, failed
}

func addFailures(reply []byte, failed []failedEntry) []byte {
	var answer jsonObject
	var own []failedEntry
	_ = json.Unmarshal(reply, &answer)
	_ = json.Unmarshal(answer["Failed"], &own)
	answer["Failed"], _ = json.Marshal(append(own, failed...))
	reply, _ = json.Marshal(answer)
	return reply
}
