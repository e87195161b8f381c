package conformance_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

var remoteChecks = []check{
	{"a remote queue is copied", "cdmi_object_copy_from_remote", func(f *fixture) {
		far := f.farClient()
		far.Put("/q", `{"metadata": {"k": "v"}}`).Want(201)
		far.Enqueue("/q", "a", "\xff", "c")
		far.Put("/d", `{"value": "data"}`, asObject).Want(201)
		f.Put("/q", naming("copy", far.URL+"/q")).Want(201, `"k":"v"`, `"cdmigw_backend":"`+f.backend+`"`)
		f.Post("/q", naming("copy", far.URL+"/q?value:1-2")).Want(204)
		f.Post("/q", naming("copy", far.URL+"/d")).Want(204)
		f.refused(f.Post("/q", naming("copy", far.URL+"/none")), 400, "404")
		f.WantQueue("/q", "0-5", "a", "\xff", "c", "\xff", "c", "data")
		far.WantQueue("/q", "0-2", "a", "\xff", "c")
	}},
	{"a remote queue is moved", "cdmi_object_move_from_remote", func(f *fixture) {
		far := f.farClient()
		id := far.Create("/q").ID
		far.Enqueue("/q", "a", "b", "c")
		far.Put("/d", `{"value": "data"}`, asObject).Want(201)
		f.queue("/some")
		f.refused(f.Post("/some", naming("move", far.URL+"/q?value:1-2")), 400, "oldest first")
		f.Post("/some", naming("move", far.URL+"/q?value")).Want(204)
		f.refused(f.Post("/some", naming("move", far.URL+"/d?value:0-1")), 400, "enqueued whole")
		f.Post("/some", naming("move", far.URL+"/d")).Want(204)
		f.WantQueue("/some", "0-1", "a", "data")
		f.Put("/q", naming("move", far.URL+"/q")).Want(201, id)
		f.WantQueue("/q", "1-2", "b", "c")
		far.Get("/?children").Want(200, `"children":[]`)
	}},
	{"a remote queue with a hole is read by its designators", "", func(f *fixture) {
		far := f.farClient()
		far.Create("/q")
		far.Enqueue("/q", "a", "b", "c")
		far.Post("/q", f.from("move", "/q?value:1-1")).Want(204)
		f.Put("/range", naming("copy", far.URL+"/q?value:2-2")).Want(201)
		f.WantQueue("/range", "0-0", "c")
		f.Put("/q", naming("move", far.URL+"/q")).Want(201)
		f.WantQueue("/q", "0-2", "a", "c", "b")
		far.Get("/q").Want(404)
	}},
	{"remote moves at once take each value once, through a reference too", "", func(f *fixture) {
		far := f.farClient()
		far.Create("/q")
		far.Enqueue("/q", rig.Numbered(0, 10)...)
		far.Put("/ref", f.from("reference", "/q")).Want(201)
		f.queue("/q")
		statuses := together(6, func(i int) (rig.Response, error) {
			return f.Try("POST", "/q", naming("move", far.URL+[]string{"/q", "/ref"}[i%2]+"?value"), asObject)
		})
		statuses = append(statuses, together(4, func(int) (rig.Response, error) {
			return f.Try("POST", "/q", naming("move", far.URL+"/q?value"), asObject, "Idempotency-Key: twins")
		})...)
		rig.Equal(f.t, "the statuses", statuses, slices.Repeat([]int{204}, 10))
		f.WantQueue("/q", "0-6", rig.Numbered(0, 7)...)
		far.WantQueue("/q", "7-9", rig.Numbered(7, 3)...)
	}},
}

// serve answers a path of the listed mock server, and returns its URL.
func (f *fixture) serve(path string, handler http.HandlerFunc) string {
	f.mock.Handle("/listed"+f.dir+path, handler)
	return f.mockURL + f.dir + path
}

const remoteQueue = `{"objectType": "application/cdmi-queue", "queueValues": "4-4", "value": ["far"]}`

var mockChecks = []check{
	{"a server that is not listed is never contacted", "", func(f *fixture) {
		f.queue("/q")
		outside := strings.TrimSuffix(f.mockURL, "/listed") + f.dir
		f.mock.HandleFunc(f.dir, func(http.ResponseWriter, *http.Request) { f.t.Error("a path that is not listed was contacted") })
		redirect := func(path, to string) string {
			return f.serve(path, http.RedirectHandler(to, http.StatusFound).ServeHTTP)
		}
		for _, uri := range []string{
			f.strangerURL + "/q", strings.TrimPrefix(f.strangerURL, "http:") + "/q", outside,
			f.mockURL + "/.." + f.dir, f.mockURL + "/%2e%2e" + f.dir, f.far.URL + "@" + strings.TrimPrefix(f.strangerURL, "http://") + "/q",
			redirect("/away", f.strangerURL+"/q"), redirect("/up", outside),
		} {
			for _, field := range []string{"copy", "move", "deserialize"} {
				f.refused(f.Put("/new", naming(field, uri)), 400, "remotes")
			}
			f.refused(f.Post("/q", naming("move", uri)), 400, "remotes")
		}
		f.refused(f.Put("/new", naming("reference", f.strangerURL+"/q")), 400, "remotes")
		f.refused(f.Post("/q", naming("copy", redirect("/loop", f.mockURL+f.dir+"/loop"))), 400, "redirects")
		f.reads("/?children", `{"children": ["q"]}`)
	}},
	{"a remote gets its own credentials and not the client's", "", func(f *fixture) {
		uri := f.serve("/q", func(w http.ResponseWriter, r *http.Request) {
			if got := r.Header.Get("Authorization") + r.Header.Get("Cookie"); got != "Bearer mock-token" {
				f.t.Errorf("the remote got the credentials %q", got)
			}
			fmt.Fprint(w, remoteQueue)
		})
		f.Put("/q", naming("copy", uri), "Cookie: a=b").Want(201)
		f.WantQueue("/q", "0-0", "far")
	}},
	{"a remote that refuses or fails changes nothing", "", func(f *fixture) {
		f.queue("/q")
		readOnly := f.serve("/read-only", func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodDelete {
				w.WriteHeader(403)
			}
			fmt.Fprint(w, remoteQueue)
		})
		f.refused(f.Post("/q", naming("move", readOnly)), 400, "403")
		f.refused(f.Put("/new", naming("move", readOnly)), 400, "403")
		r := f.Post("/q", naming("copy", f.serve("/down", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(500) })))
		f.refused(r, 503, "Nothing changed")
		f.same("Retry-After", r.Header.Get("Retry-After"), "1")
		f.refused(f.Post("/q", naming("copy", f.serve("/page", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<p>") }))), 400, "JSON")
		f.reads("/?children", `{"children": ["q"]}`)
		f.WantQueue("/q", "")
	}},
	{"a remote move that cannot delete yet is finished later", "", func(f *fixture) {
		f.queue("/q")
		var mended, deleted atomic.Bool
		uri := f.serve("/q", func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodDelete && r.URL.RawQuery == "values:4-4" {
				if deleted.Store(mended.Load()); !deleted.Load() {
					w.WriteHeader(503)
				}
			}
			fmt.Fprint(w, remoteQueue)
		})
		alias := f.serve("/alias", http.RedirectHandler(uri, http.StatusFound).ServeHTTP)
		f.Post("/q", naming("move", alias)).Want(503, `"outcome":"unknown"`)
		f.refused(f.Post("/q", naming("move", alias)), 503, "earlier move")
		mended.Store(true)
		testbroker.Eventually(f.t, "the remote delete", deleted.Load)
		f.WantQueue("/q", "0-0", "far")
	}},
	{"a remote delete that is repeated spares an object that has taken the name", "", func(f *fixture) {
		f.queue("/q")
		var deletes atomic.Int32
		uri := f.serve("/d", func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodDelete && deletes.Add(1) == 1 {
				w.WriteHeader(504)
			}
			fmt.Fprintf(w, `{"objectType": "application/cdmi-object", "objectID": "%d", "value": "v%[1]d"}`, deletes.Load())
		})
		f.Post("/q", naming("move", uri)).Want(503, `"outcome":"unknown"`)
		testbroker.Eventually(f.t, "the next move", func() bool { return f.Post("/q", naming("move", uri)).Status == 204 })
		f.WantQueue("/q", "0-1", "v0", "v1")
		rig.Equal(f.t, "the deletes", []int32{deletes.Load()}, []int32{2})
	}},
	{"a remote delete that is repeated spares a value that was written meanwhile", "", func(f *fixture) {
		f.queue("/q")
		var deletes atomic.Int32
		uri := f.serve("/d", func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodDelete && deletes.Add(1) == 1 {
				w.WriteHeader(503)
			}
			fmt.Fprintf(w, `{"objectType": "application/cdmi-object", "objectID": "1", "metadata": {"cdmi_mtime": "%d"}, "value": "v%[1]d"}`, deletes.Load())
		})
		f.Post("/q", naming("move", uri)).Want(503, `"outcome":"unknown"`)
		testbroker.Eventually(f.t, "the next move", func() bool { return f.Post("/q", naming("move", uri)).Status == 204 })
		f.WantQueue("/q", "0-1", "v0", "v1")
		rig.Equal(f.t, "the deletes", []int32{deletes.Load()}, []int32{2})
	}},
	{"values are not moved from a remote that cannot delete a range", "", func(f *fixture) {
		f.queue("/q")
		uri := f.serve("/q", func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("X-CDMI-Specification-Version", "1.0.1")
			fmt.Fprint(w, remoteQueue)
		})
		f.refused(f.Post("/q", naming("move", uri)), 400, "CDMI 1.0")
		f.Post("/q", naming("copy", uri)).Want(204)
		f.WantQueue("/q", "0-0", "far")
	}},
}
