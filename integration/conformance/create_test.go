package conformance_test

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

var createChecks = []check{
	{"a new queue has each mandatory field and no value", "cdmi_queues container/cdmi_create_queue", func(f *fixture) {
		parent := f.Get("/").Object()
		for _, version := range []string{"1.0.1", "1.1"} {
			r := f.Put("/"+version, `{"metadata": {}}`, "Accept: "+rig.QueueType, versionHeader+": "+version).Want(201,
				`"objectType":"application/cdmi-queue"`, `"objectName":"`+version+`"`, `"parentURI":"`+f.dir+`/"`,
				`"parentID":"`+parent.ID+`"`, `"domainURI":"/cdmi_domains/"`, `"capabilitiesURI":"/cdmi_capabilities/queue/"`,
				`"completionStatus":"Complete"`, `"queueValues":""`)
			f.hasFields(r.Body, placedFields+" queueValues")
			f.same("Content-Type", r.Header.Get("Content-Type"), rig.QueueType)
			f.same("the version", r.Header.Get(versionHeader), version)
			f.same("the backend", r.Object().Item("cdmigw_backend"), f.backend)
			f.hasFields(f.Get("/"+version).Want(200).Body, placedFields+" queueValues")
		}
	}},
	{"every operation works by object ID", "cdmi_object_access_by_ID", func(f *fixture) {
		id := f.queue("/q").ID
		f.root.Enqueue(byID(id), "a", "b")
		f.root.Put(byID(id)+"/", `{"metadata": {"k": "v"}}`, "Content-Type: "+rig.QueueType).Want(204)
		f.root.Delete(byID(strings.ToLower(id)) + "/?value").Want(204)
		f.root.WantQueue(byID(id), "1-1", "b")
		f.root.WantQueue(byID(f.Get("/").Object().ID)+"/q", "1-1", "b")
		f.reads("/q?objectID;metadata:k", `{"objectID": "`+id+`", "metadata": {"k": "v"}}`)
		f.root.Delete(byID(id)).Want(204)
		f.Get("/q").Want(404)
		f.root.Get(byID(id)).Want(404)
	}},
	{"an object ID has the standard layout", "", func(f *fixture) {
		id := rig.Must(hex.DecodeString(f.queue("/q").ID))(f.t)
		f.same("the head", hex.EncodeToString(id[:6]), fmt.Sprintf("00007ed900%02x", len(id)))
		stated, sum := binary.BigEndian.Uint16(id[6:]), uint16(0)
		id[6], id[7] = 0, 0
		for _, b := range id {
			sum ^= uint16(b)
			for range 8 {
				sum = sum>>1 ^ 0xA001*(sum&1)
			}
		}
		f.same("the CRC", fmt.Sprint(stated), fmt.Sprint(sum))
		f.refused(f.root.Get(byID("00007ED900104F67307652BAC9A37C93")), 404, "no object")
		f.refused(f.root.Get(byID("00007ED900104F67307652BAC9A37C94")), 400, "not an object ID")
	}},
	{"metadata and unknown fields are stored", "queue/cdmi_read_metadata", func(f *fixture) {
		f.Put("/q", `{"metadata": {"n": {"big": 12345678901234567890123}, "nil": null}, "colour": ["red"]}`).Want(201, `"colour":["red"]`)
		f.reads("/q?colour;metadata:n", `{"metadata": {"n": {"big": 12345678901234567890123}, "nil": null}, "colour": ["red"]}`)
		f.Put("/q", `{"size": 1}`).Want(204)
		f.reads("/q?colour;size", `{"colour": ["red"], "size": 1}`)
	}},
	{"storage system metadata is the gateway's", "queue/cdmi_size queue/cdmi_ctime queue/cdmi_atime queue/cdmi_mtime", func(f *fixture) {
		f.Put("/q", `{"metadata": {"cdmi_size": "9", "cdmi_ctime": "then"}}`).Want(201, `"cdmi_size":"0"`, `"cdmi_owner":"`)
		f.timesFollow("/q", func() { f.Enqueue("/q", "abc", "de") })
		f.reads("/q?metadata:cdmi_size", `{"metadata": {"cdmi_size": "5"}}`)
		f.Delete("/q?value").Want(204)
		f.reads("/q?metadata:cdmi_size", `{"metadata": {"cdmi_size": "2"}}`)
	}},
	{"data system metadata is inherited", "", func(f *fixture) {
		f.Put("/finance/", `{"metadata": {"cdmi_latency": "5", "cdmi_RPO": "7", "team": "a"}}`).Want(201)
		f.Put("/finance/receipts.queue", `{"metadata": {"cdmi_RPO": "1"}}`).Want(201)
		f.reads("/finance/receipts.queue?metadata:cdmi_latency;metadata:cdmi_RPO;metadata:team;metadata:cdmigw_backend",
			`{"metadata": {"cdmi_RPO": "1", "cdmi_latency": "5", "cdmigw_backend": "`+f.backend+`"}}`)
	}},
	{"the domain is the parent's unless one is given", "cdmi_domains domain/cdmi_list_children domain/cdmi_read_metadata", func(f *fixture) {
		const sales = `"domainURI":"/cdmi_domains/sales/"`
		f.root.Get("/cdmi_domains/").Want(200, `"children":["sales/"]`)
		f.root.Get("/cdmi_domains/sales/?metadata").Want(200, `"cdmi_domain_enabled":"true"`)
		f.Put("/c/", "{"+sales+"}").Want(201, sales)
		f.Put("/c/q", "{}").Want(201, sales)
		f.Put("/c/q", `{"metadata": {}}`).Want(204)
		f.reads("/c/q?domainURI", "{"+sales+"}")
		f.Put("/c/q", `{"domainURI": "/cdmi_domains/"}`).Want(204)
		f.reads("/c/q?domainURI", `{"domainURI": "/cdmi_domains/"}`)
		f.refused(f.Put("/q", `{"domainURI": "/cdmi_domains/none/"}`), 400, "does not exist")
	}},
	{"a bad create makes nothing", "", func(f *fixture) {
		for body, cause := range map[string]string{
			`{"metadata": []}`: "JSON object", `[]`: "JSON object", `{"a": 1`: "ends too early", `{} {}`: "one object",
			`{"a": 1, "a": 2}`: "duplicate", `{"value": ["a"]}`: "POST", `{"metadata": {"cdmi_new": "1"}}`: "reserved",
			`{"metadata": {"cdmigw_backend": "none"}}`: "the backends are", `{"copy": 1}`: "path of an object",
		} {
			f.refused(f.Put("/q", body), 400, cause)
		}
		sources := []string{"copy", "move", "reference", "deserialize", "deserializevalue"}
		for i, a := range sources {
			for _, b := range sources[:i] {
				f.refused(f.Put("/q", fmt.Sprintf(`{%q: "/a", %q: "/b"}`, a, b)), 400, "")
			}
		}
		f.refused(f.Put("/none/q", "{}"), 404, "create the container first")
		f.refused(f.Put("/q", "{}", "Accept: text/html"), 406, rig.QueueType)
		f.refused(f.Put("/q/", "{}", "Content-Type: "+rig.QueueType), 400, "slash")
		f.reads("/?children", `{"children": []}`)
	}},
	{"creates at once make one queue", "", func(f *fixture) {
		statuses := together(4, func(int) (rig.Response, error) { return f.Try("PUT", "/q", "{}", "Content-Type: "+rig.QueueType) })
		rig.Equal(f.t, "the statuses", slices.Sorted(slices.Values(statuses)), []int{201, 204, 204, 204})
	}},
	{"a POST to a container names the queue by its ID", "container/cdmi_post_queue", func(f *fixture) {
		r := f.Post("/", "{}").Want(201)
		id := r.Object().ID
		f.same("Location", r.Header.Get("Location"), f.URL+"/"+id)
		f.Enqueue("/"+id, "a")
		f.reads("/"+id+"?objectName;value", `{"objectName": "`+id+`", "value": ["a"]}`)
		f.refused(f.Post("/?value", "{}"), 400, "no query")
	}},
	{"a queue with only an ID has no name or parent", "cdmi_post_queue_by_ID", func(f *fixture) {
		r := f.root.Post(byID(""), `{"metadata": {"cdmigw_backend": "`+f.backend+`"}}`).Want(201)
		path := byID(r.Object().ID)
		f.same("Location", r.Header.Get("Location"), f.root.URL+path)
		f.hasFields(f.root.Get(path).Want(200).Body, "objectType objectID domainURI capabilitiesURI completionStatus metadata queueValues")
		f.root.Enqueue(path, "a")
		f.root.WantQueue(path, "0-0", "a")
	}},
	{"a reference redirects", "cdmi_references container/cdmi_create_reference queue/cdmi_reference_queue cdmi_create_reference_by_ID", func(f *fixture) {
		f.queue("/q", "a")
		f.refused(f.Put("/r", f.from("reference", "/q", `"metadata": {}`)), 400, "no field but")
		f.Put("/r", f.from("reference", "/q")).Want(201)
		for _, r := range []rig.Response{f.Get("/r"), f.Put("/r", "{}"), f.Post("/r", rig.ValuesBody("b"))} {
			f.same("Location", r.Want(302).Header.Get("Location"), f.URL+"/q")
		}
		f.same("Location", f.Delete("/r?value").Want(302).Header.Get("Location"), f.URL+"/q?value")
		f.same("Location", f.Delete("/r?").Want(302).Header.Get("Location"), f.URL+"/q?")
		f.same("Location", f.Delete("?").Want(301).Header.Get("Location"), f.URL+"/?")
		f.reads("/?children", `{"children": ["q", "r?"]}`)
		f.Put("/copy", f.from("copy", "/r")).Want(201, `"queueValues":"0-0"`)
		f.refused(f.Put("/q", f.from("reference", "/copy")), 409, "delete it first")
		f.Delete("/r").Want(204)
		f.Get("/r").Want(404)
		f.WantQueue("/q", "0-0", "a")

		nameless := f.root.Post(byID(""), f.from("reference", "/q")).Want(201).Header.Get("Location")
		f.same("Location", f.root.Get(strings.TrimPrefix(nameless, f.root.URL)).Want(302).Header.Get("Location"), f.URL+"/q")
		f.Put("/loop", f.from("reference", "/loop")).Want(201)
		f.refused(f.Post("/q", f.from("copy", "/loop")), 400, "references")
	}},
}

// timesFollow checks an object's times before and after a change to it.
func (f *fixture) timesFollow(path string, change func()) {
	f.t.Helper()
	times := func() (created, modified, accessed time.Time) {
		o := f.Get(path + "?metadata").Want(200).Object()
		parse := func(item string) time.Time {
			return rig.Must(time.Parse("2006-01-02T15:04:05.000000Z", o.Item(item)))(f.t)
		}
		return parse("cdmi_ctime"), parse("cdmi_mtime"), parse("cdmi_atime")
	}
	created, before, _ := times()
	change()
	if still, after, accessed := times(); !still.Equal(created) || !after.After(before) || accessed.Before(after) {
		f.t.Fatalf("ctime went from %v to %v, and mtime from %v to %v; atime is %v", created, still, before, after, accessed)
	}
}
