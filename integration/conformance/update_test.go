package conformance_test

import (
	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

var updateChecks = []check{
	{"an update replaces the metadata, and keeps the ID and the values", "queue/cdmi_modify_metadata", func(f *fixture) {
		id := f.Put("/q", `{"metadata": {"k1": "a", "k2": "b"}}`).Want(201).Object().ID
		f.Enqueue("/q", "v")
		f.Put("/q", `{"metadata": {"k3": "c"}, "objectID": "00007ED900104F67307652BAC9A37C93"}`).Want(204)
		f.reads("/q?objectID;metadata:k;value", `{"objectID": "`+id+`", "metadata": {"k3": "c"}, "value": ["v"]}`)
		f.Put("/q", `{}`).Want(204)
		f.reads("/q?metadata:k", `{"metadata": {"k3": "c"}}`)
		f.Put("/q", `{"metadata": {}}`).Want(204)
		f.reads("/q?metadata:k;metadata:cdmigw_backend", `{"metadata": {"cdmigw_backend": "`+f.backend+`"}}`)
	}},
	{"an update by item adds, changes and removes", "", func(f *fixture) {
		f.Put("/q", `{"metadata": {"k1": "a", "k2": "b", "k3": "c"}}`).Want(201)
		f.Put("/q?metadata:k1;metadata:k2;metadata:k4", `{"metadata": {"k1": "A", "k3": "not named", "k4": "D"}}`).Want(204)
		f.reads("/q?metadata:k", `{"metadata": {"k1": "A", "k3": "c", "k4": "D"}}`)
		f.Do("PATCH", "/q?metadata=k3&metadata=k4", `{"metadata": {"k3": "C"}}`, v20, "Content-Type: "+rig.QueueType).Want(204)
		f.reads("/q?metadata:k", `{"metadata": {"k1": "A", "k3": "C"}}`)
	}},
	{"an update by item takes only that item of a serialized object", "", func(f *fixture) {
		for path, mediaType := range map[string]string{"/q": rig.QueueType, "/d": rig.ObjectType} {
			as := "Content-Type: " + mediaType
			f.Put(path, `{"metadata": {"k1": "a"}}`, as).Want(201)
			saved := f.Get(path).Want(200).Body
			f.Put(path, `{"metadata": {"k1": "A", "k2": "B"}}`, as).Want(204)
			f.Put(path+"?metadata:k1", naming("deserializevalue", encoded(saved)), as).Want(204)
			f.reads(path+"?metadata:k", `{"metadata": {"k1": "a", "k2": "B"}}`)
		}
		saved := f.Get("/d").Want(200).Body
		f.Put("/d", `{"value": "newer"}`, asObject).Want(204)
		f.Put("/d?metadata:k1", naming("deserializevalue", encoded(saved)), asObject).Want(204)
		f.reads("/d?value", `{"value": "newer"}`)
	}},
	{"an update by copy takes from its body only what its query names", "", func(f *fixture) {
		for path, mediaType := range map[string]string{"/q": rig.QueueType, "/d": rig.ObjectType} {
			as := "Content-Type: " + mediaType
			f.Put(path, `{"metadata": {"k1": "a", "k2": "b"}, "colour": "red"}`, as).Want(201)
			f.Put(path+"-source", "{}", as).Want(201)
			body := f.from("copy", path+"-source", `"metadata": {"k1": "A"}`, `"colour": "blue"`)
			f.Put(path+"?metadata:k1;absent", body, as).Want(204)
			f.reads(path+"?metadata:k;colour", `{"metadata": {"k1": "A", "k2": "b"}, "colour": "red"}`)
			f.Put(path+"?colour", body, as).Want(204)
			f.reads(path+"?metadata:k;colour", `{"metadata": {"k1": "A", "k2": "b"}, "colour": "blue"}`)
		}
	}},
	{"what was read can be written back", "", func(f *fixture) {
		f.Put("/q", `{"metadata": {"k": "a"}}`).Want(201)
		f.Put("/q", f.Get("/q").Body).Want(204)
		f.reads("/q?metadata:k", `{"metadata": {"k": "a"}}`)
	}},
	{"a PUT with If-None-Match only creates", "", func(f *fixture) {
		headers := []string{"If-None-Match: *", "Content-Type: " + rig.QueueType}
		f.Do("PUT", "/q", `{"metadata": {"k": "a"}}`, headers...).Want(201)
		f.refused(f.Do("PUT", "/q", `{"metadata": {"k": "b"}}`, headers...), 412, "If-None-Match")
		f.reads("/q?metadata:k", `{"metadata": {"k": "a"}}`)
	}},
	{"a bad update changes nothing", "", func(f *fixture) {
		f.Put("/q", `{"metadata": {"k": "a"}}`).Want(201)
		f.refused(f.Put("/q", `{"metadata": {"k": "b", "cdmigw_backend": "another"}}`), 400, "migrate")
		f.refused(f.Put("/q", `{"metadata": {"k": "b"}, "value": ["v"]}`), 400, "POST")
		f.refused(f.Put("/q", `{"metadata": {"k": "b"}, "copy": "/a", "deserialize": "/b"}`), 400, "exclude")
		f.refused(f.Put("/q?metadata:", `{}`), 400, "names no item")
		f.refused(f.Put("/q?queueValues", `{}`), 400, "cannot name")
		f.refused(f.putData("/q", `{"metadata": {}}`), 400, rig.QueueType)
		f.refused(f.Put("/none?metadata:k", `{}`), 404, "does not exist")
		f.refused(f.Do("PATCH", "/none", `{}`, "Content-Type: "+rig.QueueType), 404, "does not exist")
		f.reads("/q?metadata:k;queueValues", `{"metadata": {"k": "a"}, "queueValues": ""}`)
	}},
}
