package conformance_test

import (
	"strings"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

var sourceChecks = []check{
	{"a copy gets the fields that either side names", "", func(f *fixture) {
		f.Put("/src", `{"metadata": {"k1": "a", "k2": "b"}, "colour": "red"}`).Want(201)
		f.Enqueue("/src", rig.Numbered(0, 12)...)
		for _, c := range [][3]string{
			{"/whole", "", `{"metadata": {"k1": "a", "k2": "b"}, "queueValues": "0-11"}`},
			{"/range", "?value:0-9", `{"metadata": {}, "queueValues": "0-9"}`},
			{"/oldest", "?value", `{"metadata": {}, "queueValues": "0-0"}`},
			{"/count", "?metadata=k2&values=3", `{"metadata": {"k2": "b"}, "queueValues": "0-2"}`},
			{"/named?metadata;absent", "", `{"metadata": {"k1": "a", "k2": "b"}, "queueValues": ""}`},
		} {
			f.Put(c[0], f.from("copy", "/src"+c[1])).Want(201)
			name, _, _ := strings.Cut(c[0], "?")
			f.reads(name+"?metadata:k;queueValues", c[2])
		}
		f.reads("/whole?colour", `{"colour": "red"}`)
		f.refused(f.Get("/range?colour"), 400, "no field")
		f.refused(f.Get("/whole?copy"), 400, "no field")
		f.refused(f.Put("/both?metadata", f.from("copy", "/src?value")), 400, "one side")
	}},
	{"an update by copy leaves the values", "", func(f *fixture) {
		f.Put("/src", `{"metadata": {"k1": "a", "k2": "b"}, "colour": "red"}`).Want(201)
		f.Enqueue("/src", "theirs")
		id := f.Put("/q", `{"metadata": {"k3": "c"}}`).Want(201).Object().ID
		f.Enqueue("/q", "own")
		f.Put("/q", f.from("copy", "/src?metadata:k1;value;absent")).Want(204)
		f.reads("/q?metadata:k", `{"metadata": {"k1": "a", "k3": "c"}}`)
		f.refused(f.Put("/q?metadata", f.from("copy", "/src?metadata")), 400, "one side")
		f.Put("/q", f.from("copy", "/src")).Want(204)
		f.reads("/q?objectID;metadata:k;colour;values:9", `{"objectID": "`+id+`", "metadata": {"k1": "a", "k2": "b"}, "colour": "red", "value": ["own"]}`)
	}},
	{"a source that cannot be read is a 400", "", func(f *fixture) {
		f.queue("/q", "a")
		f.Create("/c/")
		for _, field := range []string{"copy", "move", "deserialize"} {
			for _, path := range []string{"/none", "/c/", "/q?values:x"} {
				f.refused(f.Put("/new", f.from(field, path)), 400, "")
				f.refused(f.Put("/q", f.from(field, path)), 400, "")
				f.refused(f.Post("/q", f.from(field, path)), 400, "")
			}
		}
		for text, cause := range map[string]string{
			"!": "base64", encoded("{"): "JSON", encoded(`{"objectType": "application/cdmi-object"}`): "not a queue",
			encoded(`{"objectType": "application/cdmi-queue", "queueValues": "0-1"}`): "no field value",
		} {
			f.refused(f.Put("/new", naming("deserializevalue", text)), 400, cause)
		}
		f.refused(f.Put("/new", f.from("move", "/q?value")), 400, "whole object")
		f.reads("/?children", `{"children": ["c/", "q"]}`)
		f.WantQueue("/q", "0-0", "a")
	}},
	{"a data object is copied and moved into a queue", "", func(f *fixture) {
		f.queue("/q")
		f.putData("/d.txt", `{"mimetype": "image/png", "valuetransferencoding": "base64", "value": "/wA="}`).Want(201)
		f.Post("/q", f.from("copy", "/d.txt"), asObject).Want(204)
		f.Get("/d.txt").Want(200)
		for range 2 {
			f.Post("/q", f.from("move", "/d.txt"), "Idempotency-Key: k").Want(204)
			f.Get("/d.txt").Want(404)
		}
		f.reads("/q?mimetype;valuetransferencoding;values:9",
			`{"mimetype": ["image/png", "image/png"], "valuetransferencoding": ["base64", "base64"], "value": ["/wA=", "/wA="]}`)
	}},
	{"a queue is copied into a data object", "cdmi_copy_dataobject_from_queue", func(f *fixture) {
		f.queue("/q", "ab", "cd", "ef")
		f.putData("/d", f.from("copy", "/q?values:2")).Want(201)
		f.reads("/d?mimetype;value", `{"mimetype": "text/plain", "value": "abcd"}`)
	}},
	{"a queue is its own source", "", func(f *fixture) {
		f.queue("/q", "a", "b", "c")
		f.Post("/q", f.from("move", "/q?value")).Want(204)
		f.WantQueue("/q", "1-3", "b", "c", "a")
		f.Post("/q", f.from("copy", "/q")).Want(204)
		f.Put("/q", f.from("move", "/q?value:2-3", `"metadata": {"k": "v"}`)).Want(204)
		f.WantQueue("/q", "1-8", "b", "b", "c", "a", "c", "a")
		f.Put("/q", f.from("copy", "/q")).Want(204)
		f.refused(f.Put("/q", f.from("move", "/q")), 400, "select them")
		f.reads("/q?metadata:k;queueValues", `{"metadata": {"k": "v"}, "queueValues": "1-8"}`)
	}},
	{"a queue is copied and moved to and from an ID", "cdmi_copy_queue_by_ID cdmi_object_move_to_ID cdmi_object_move_from_ID", func(f *fixture) {
		id := f.queue("/q", "a").ID
		f.root.WantQueue(byID(f.root.Post(byID(""), f.from("copy", "/q")).Want(201).Object().ID), "0-0", "a")
		f.root.Post(byID(""), f.from("move", "/q")).Want(201, id)
		f.Get("/q").Want(404)
		f.Put("/back", naming("move", byID(id))).Want(201, id)
		f.WantQueue("/back", "0-0", "a")
	}},
	{"a serialized queue goes to another gateway and back", "cdmi_serialization_json cdmi_serialize_queue_to_ID cdmi_deserialize_queue_by_ID", func(f *fixture) {
		far := f.farClient()
		id := f.Put("/q", `{"metadata": {"k": "v"}, "colour": "red"}`).Want(201).Object().ID
		f.Enqueue("/q", "gone", "text", "\xff", "")
		f.Delete("/q?value").Want(204)
		const fields = "?objectID;metadata:k;colour;queueValues;mimetype;valuetransferencoding;values:9"
		want := f.Get("/q" + fields).Body
		saved := byID(createdID(f.root.Post(byID(""), f.from("serialize", "/q"), asObject)))
		text := f.gateway.With(f.t).Get(saved).Want(200).Body
		far.Put("/q", naming("deserializevalue", encoded(text))).Want(201)
		f.same("the queue on the second gateway", far.Get("/q"+fields).Body, want)

		f.Delete("/q").Want(204)
		far.Put("/saved", f.from("serialize", "/q"), asObject).Want(201)
		f.root.Post(byID(""), naming("deserialize", far.URL+"/saved")).Want(201)
		f.same("the queue that came back", f.root.Get(byID(id)+fields).Body, want)
	}},
	{"a serialized value keeps the case of its media type", "", func(f *fixture) {
		const mimetype = `"mimetype": ["multipart/form-data; boundary=AbC"]`
		f.Put("/q", naming("deserializevalue", encoded(`{"objectType": "application/cdmi-queue", `+mimetype+`, "value": ["--AbC--"]}`))).Want(201)
		f.reads("/q?mimetype", "{"+mimetype+"}")
	}},
}
