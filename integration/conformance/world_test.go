package conformance_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/crypto/bcrypt"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

// world is the servers that all cases share.
type world struct {
	gateway *rig.Gateway
	// far is a second gateway, with small limits and without CDMI 2.0.
	far *rig.Gateway
	// guarded is a third, which has users. The first signs in to it as ben.
	guarded *rig.Gateway
	// mock is a listed remote, on which a case serves the paths below its own container.
	mock    *http.ServeMux
	mockURL string
	// stranger is a server that no configuration lists.
	strangerURL string
	serial      atomic.Int32
}

const password = "open-sesame"

const farConfig = `
cdmi: {versions: ["1.0.2", "1.1"], enterprise_number: 99}
limits: {body_bytes: 8192, values: 20, response_bytes: 2048, object_bytes: 1024, metadata_items: 8, metadata_bytes: 512, depth: 4}
`

func newWorld(t *testing.T) *world {
	w := &world{mock: http.NewServeMux(), far: rig.Start(t, farConfig)}
	mock := httptest.NewServer(w.mock)
	t.Cleanup(mock.Close)
	stranger := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		t.Errorf("a server that is not listed got %s %s", r.Method, r.URL)
	}))
	t.Cleanup(stranger.Close)
	w.mockURL, w.strangerURL = mock.URL+"/listed", stranger.URL
	hash := rig.Must(bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost))(t)
	w.guarded = rig.Start(t, fmt.Sprintf(`
domains: [sales]
users:
  - {name: ana, password_hash: %[1]q, admin: true}
  - {name: ben, password_hash: %[1]q}
`, hash))
	w.gateway = rig.Start(t, threeBackends(t)+fmt.Sprintf(`
domains: [sales]
remotes:
  - {url: %q}
  - {url: %q, token: mock-token}
  - {url: %q, username: ben, password: %s}
`, w.far.URL, w.mockURL, w.guarded.URL, password))
	return w
}

func threeBackends(t testing.TB) string {
	var backends []rig.Backend
	for _, name := range rig.Three {
		backends = append(backends, rig.Shared(t, name))
	}
	return rig.Config(backends...)
}

// fixture is a container of a case's own, whose queues are on one backend. The paths
// of its client start at that container.
type fixture struct {
	*rig.Client
	*world
	t *testing.T
	// root is a client whose paths start at the gateway's root.
	root *rig.Client
	dir  string
	// other is the backend that a transfer goes to.
	backend, other string
}

const (
	versionHeader = "X-CDMI-Specification-Version"
	v11           = versionHeader + ": 1.1"
	v20           = versionHeader + ": 2.0"
	asObject      = "Content-Type: " + rig.ObjectType
)

func (w *world) fixture(t *testing.T, backend, other string) *fixture {
	f := &fixture{world: w, t: t, root: w.gateway.With(t, v11), dir: fmt.Sprint("/c", w.serial.Add(1)), backend: backend, other: other}
	f.root.CreateOn(backend, f.dir+"/")
	f.Client = f.root.With(t)
	f.URL += f.dir
	return f
}

// farClient is a client of the fixture's container on the second gateway.
func (f *fixture) farClient() *rig.Client {
	c := f.far.With(f.t, v11)
	c.URL += f.dir
	c.Create("/")
	return c
}

// queue makes a queue with values.
func (f *fixture) queue(path string, values ...string) rig.Object {
	f.t.Helper()
	o := f.Create(path)
	if len(values) > 0 {
		f.Enqueue(path, values...)
	}
	return o
}

// from is a body whose field names a source in the fixture's container, with more fields.
func (f *fixture) from(field, path string, more ...string) string {
	return naming(field, f.dir+path, more...)
}

func naming(field, uri string, more ...string) string {
	quoted, _ := jsontext.AppendQuote(nil, uri)
	return "{" + strings.Join(append(more, fmt.Sprintf("%q: %s", field, quoted)), ", ") + "}"
}

func (f *fixture) putData(path, body string, headers ...string) rig.Response {
	f.t.Helper()
	return f.Do(http.MethodPut, path, body, append(headers, asObject)...)
}

// plain is a client that sends no CDMI header.
func (f *fixture) plain() *rig.Client {
	c := f.gateway.With(f.t)
	c.URL += f.dir
	return c
}

func byID(id string) string { return "/cdmi_objectid/" + id }
