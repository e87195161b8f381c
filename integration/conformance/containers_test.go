package conformance_test

import (
	"slices"
	"strings"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

var containerChecks = []check{
	{"containers nest and list by range", "container/cdmi_create_container container/cdmi_list_children container/cdmi_list_children_range", func(f *fixture) {
		r := f.Put("/c/", "{}").Want(201, `"objectName":"c/"`, `"childrenrange":"","children":[]`)
		f.hasFields(r.Body, placedFields+" childrenrange children")
		f.Create("/c/b/")
		f.queue("/c/c")
		f.putData("/c/a", "{}").Want(201)
		f.reads("/c/?children;childrenrange", `{"childrenrange": "0-2", "children": ["a", "b/", "c"]}`)
		f.reads("/c/?childrenrange;children:1-9", `{"childrenrange": "1-2", "children": ["b/", "c"]}`)
		f.reads("/c/?childrenrange&children=5-9", `{"childrenrange": "", "children": []}`)
		f.reads("/c/?childrenrange", `{"childrenrange": "0-2"}`)
		f.root.Get("/").Want(200, `"objectName":"/","parentURI":""`)
	}},
	{"a container's path ends with a slash", "", func(f *fixture) {
		f.refused(f.Put("/c", "{}", "Content-Type: "+rig.ContainerType), 400, "slash")
		f.plain().Do("PUT", "/c/", "").Want(201)
		f.same("Location", f.Get("/c?children").Want(301).Header.Get("Location"), f.URL+"/c/?children")
		f.Delete("/c").Want(301)
		f.refused(f.Put("/c", "{}"), 409, "a container has this name")
		for _, path := range []string{"/cdmi_capabilities", "/cdmi_capabilities/queue", "/cdmi_domains/sales"} {
			f.same("Location", f.root.Get(path).Want(301).Header.Get("Location"), f.root.URL+path+"/")
		}
	}},
	{"a container has metadata", `container/cdmi_read_metadata container/cdmi_modify_metadata container/cdmi_size
		container/cdmi_ctime container/cdmi_atime container/cdmi_mtime`, func(f *fixture) {
		f.Put("/c/", `{"metadata": {"k1": "a"}}`).Want(201)
		f.timesFollow("/c/", func() { f.Put("/c/?metadata:k2", `{"metadata": {"k2": "b"}}`).Want(204) })
		f.reads("/c/?metadata:k;metadata:cdmi_size", `{"metadata": {"cdmi_size": "0", "k1": "a", "k2": "b"}}`)
		f.refused(f.Put("/c/", `{"snapshot": "s"}`), 400, "does not support")
		f.refused(f.Put("/d/", f.from("copy", "/c/")), 400, "capabilities")
	}},
	{"a container moves and is deleted with all in it", "container/cdmi_move_container container/cdmi_delete_container", func(f *fixture) {
		f.Create("/c/")
		id := f.queue("/c/q", "a").ID
		f.refused(f.Put("/c/inner/", f.from("move", "/c/")), 400, "into itself")
		f.Put("/d/", f.from("move", "/c/")).Want(201, `"children":["q"]`)
		f.WantQueue("/d/q", "0-0", "a")
		f.Delete("/d/").Want(204)
		f.root.Get(byID(id)).Want(404)
		f.refused(f.root.Delete("/"), 400, "root")
	}},
	{"capabilities objects can only be read", "", func(f *fixture) {
		r := f.root.Get("/cdmi_capabilities/queue/", "Accept: application/cdmi-capability").Want(200, `"parentURI":"/cdmi_capabilities/"`)
		f.hasFields(r.Body, "objectType objectID objectName parentURI parentID capabilities childrenrange children")
		f.same("the object by its ID", f.root.Get(byID(r.Object().ID)+"/").Body, r.Body)
		f.root.Get("/cdmi_capabilities/?children:0-1").Want(200, `{"children":["container/","dataobject/"]}`)
		f.refused(f.root.Delete("/cdmi_capabilities/"), 400, "only be read")
		f.refused(f.root.Put("/cdmi_domains/new/", "{}"), 400, "reserved")
		for _, absent := range []string{"remote", "valuetransferencoding_json", "access_control"} {
			if strings.Contains(f.far.With(f.t, v11).Get("/cdmi_capabilities/").Want(200).Body, absent) {
				f.t.Errorf("a gateway without it advertises %s", absent)
			}
		}
	}},
	{"each limit is enforced", "cdmi_metadata_maxitems cdmi_metadata_maxtotalsize", func(f *fixture) {
		c := f.farClient()
		f.far.With(f.t, v11).Get("/cdmi_capabilities/").Want(200, `"cdmi_metadata_maxitems":"8"`, `"cdmi_metadata_maxtotalsize":"512"`)
		f.same("the enterprise number", c.Create("/q").ID[:8], "00000063")
		f.refused(c.Post("/q", rig.ValuesBody(strings.Repeat("x", 8192))), 413, "8192")
		f.refused(c.Post("/q", rig.ValuesBody(rig.Numbered(0, 21)...)), 413, "20 values")
		f.refused(c.Post("/q", parts(slices.Repeat([]string{part(rig.QueueType, "{}")}, 22)...), asParts), 413, "20 values")
		c.Enqueue("/q", rig.Numbered(0, 20)...)
		c.Enqueue("/q", "one more")
		f.refused(c.Get("/q?values:21"), 400, "values:20")
		f.refused(c.Post("/q", f.from("move", "/q")), 413, "values:20")
		c.Delete("/q?values:21").Want(204)
		c.Enqueue("/q", strings.Repeat("x", 3000), "b")
		c.Get("/q").Want(200, strings.Repeat("x", 3000))
		f.refused(c.Get("/q?values:2"), 400, "values:1 ")
		f.refused(c.Post("/q", f.from("copy", "/q")), 413, "values:1 ")
		f.same("queueValues", c.QueueValues("/q"), "21-22")

		c.Put("/d", `{"value": "`+strings.Repeat("x", 1024)+`"}`, asObject).Want(201)
		f.refused(c.Put("/d?value:1024-1024", `{"value": "eA=="}`, asObject), 413, "1024")
		f.refused(c.Put("/e", strings.Repeat("x", 1025), "Content-Type: text/plain"), 413, "1024")
		f.refused(c.Put("/e", f.from("serialize", "/q"), asObject), 413, "1024")

		const eight = `"a":1,"b":1,"c":1,"d":1,"e":1,"f":1,"g":1,"h":1`
		c.Put("/q", `{"metadata": {`+eight+`}}`).Want(204)
		f.refused(c.Put("/q?metadata:i", `{"metadata": {"i": 1}}`), 413, "8 items")
		f.refused(c.Put("/q", `{"metadata": {"a": "`+strings.Repeat("x", 512)+`"}}`), 413, "512 bytes")
		f.refused(c.Put("/q", `{"a": `+strings.Repeat("[", 65)+strings.Repeat("]", 65)+`}`), 400, "64 deep")
		for _, path := range []string{"/2/", "/2/3/", "/2/3/4/"} {
			c.Create(path)
		}
		f.refused(c.Put("/2/3/4/5", "{}"), 400, "4 deep")
	}},
}
