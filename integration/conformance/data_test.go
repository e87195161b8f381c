package conformance_test

import (
	"strings"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

var dataChecks = []check{
	{"a data object is made, read, changed and deleted", `cdmi_dataobjects container/cdmi_create_dataobject dataobject/cdmi_read_value
		dataobject/cdmi_modify_value dataobject/cdmi_delete_dataobject`, func(f *fixture) {
		f.hasFields(f.putData("/d", `{"value": "é"}`).Want(201).Body, placedFields+" mimetype")
		f.hasFields(f.Get("/d").Want(200).Body, placedFields+" mimetype valuetransferencoding valuerange value")
		f.reads("/d?mimetype;valuerange;value", `{"mimetype": "text/plain", "valuerange": "0-1", "value": "é"}`)
		f.putData("/d", `{"mimetype": "Image/PNG", "valuetransferencoding": "base64", "value": "/wA="}`).Want(204)
		f.refused(f.putData("/d", `{"valuetransferencoding": "utf-8"}`), 400, "UTF-8")
		f.refused(f.Post("/d", `{"value": ["a"]}`), 400, "only a queue")
		f.reads("/d?mimetype;value", `{"mimetype": "image/png", "value": "/wA="}`)
		f.putData("/d", `{"value": ""}`).Want(204)
		f.reads("/d?valuerange;value", `{"valuerange": "", "value": ""}`)
		f.putData("/d", `{"valuetransferencoding": "json", "value": {"a": 1}}`, v20).Want(204)
		f.reads("/d?value", `{"value": {"a": 1}}`, v20)
		f.Delete("/d").Want(204)
		f.Get("/d").Want(404)
	}},
	{"a data object has metadata", `dataobject/cdmi_read_metadata dataobject/cdmi_modify_metadata dataobject/cdmi_size
		dataobject/cdmi_ctime dataobject/cdmi_atime dataobject/cdmi_mtime`, func(f *fixture) {
		f.putData("/d", `{"value": "abc", "metadata": {"k1": "a"}}`).Want(201)
		f.timesFollow("/d", func() { f.putData("/d?metadata:k2", `{"metadata": {"k2": "b"}, "value": "not named"}`).Want(204) })
		f.reads("/d?metadata:k;metadata:cdmi_size;value", `{"metadata": {"cdmi_size": "3", "k1": "a", "k2": "b"}, "value": "abc"}`)
	}},
	{"a data object's encoding is changed alone", "", func(f *fixture) {
		f.putData("/d", `{"value": "abc"}`).Want(201)
		f.putData("/d?valuetransferencoding", `{"valuetransferencoding": "base64", "value": ""}`).Want(204)
		f.reads("/d?valuetransferencoding;value", `{"valuetransferencoding": "base64", "value": "`+encoded("abc")+`"}`)
	}},
	{"a data object is read and written by range", "container/cdmi_create_value_range dataobject/cdmi_read_value_range dataobject/cdmi_modify_value_range", func(f *fixture) {
		f.putData("/d?value:2-3", naming("value", encoded("cd"))).Want(201)
		f.putData("/d?value=0-0", naming("value", encoded("a"))).Want(204)
		f.refused(f.putData("/d?value:0-1", naming("value", encoded("a"))), 400, "length of its range")
		f.reads("/d?valuerange;value:0-99", `{"valuerange": "0-3", "value": "`+encoded("a\x00cd")+`"}`)
		f.plain().Do("PUT", "/d", "b", "Content-Type: text/plain", "Content-Range: bytes 1-1/4").Want(204)
		r := f.plain().Get("/d", "Range: bytes=1-2").Want(206)
		f.same("the range", r.Header.Get("Content-Range")+" "+r.Body, "bytes 1-2/4 bc")
	}},
	{"an update of a range never replaces the whole value", "", func(f *fixture) {
		f.putData("/d", `{"value": "abcd"}`).Want(201)
		f.putData("/saved", f.from("serialize", "/d")).Want(201)
		for _, field := range []string{"copy", "serialize", "deserialize"} {
			f.refused(f.putData("/d?value:0-1", f.from(field, "/saved")), 400, "whole value")
		}
		f.refused(f.putData("/d?value:", naming("value", encoded("a"))), 400, "needs a range")
		f.reads("/d?value", `{"value": "abcd"}`)
	}},
	{"plain HTTP stores a body as it is", "container/cdmi_post_dataobject", func(f *fixture) {
		c := f.plain()
		c.Do("PUT", "/page", "<script>", "Content-Type: text/html;charset=utf-8").Want(201)
		r := c.Get("/page").Want(200)
		f.same("the page", r.Header.Get("Content-Type")+" "+r.Body, "text/html;charset=utf-8 <script>")
		f.same("its policy", r.Header.Get("Content-Security-Policy"), "sandbox; default-src 'none'")
		f.reads("/page?value", `{"value": "<script>"}`)
		path := strings.TrimPrefix(c.Do("POST", "/", "\xff", "Content-Type: image/png").Want(201).Header.Get("Location"), c.URL)
		f.reads(path+"?value", `{"value": "/w=="}`)
	}},
	{"a data object goes as MIME parts", "", func(f *fixture) {
		f.Put("/d", parts(part(rig.ObjectType, `{"metadata": {"k": "v"}}`), part("image/png", "\xffa"), part("image/png", "b")), asParts).Want(201)
		f.Put("/d", parts(part(rig.ObjectType, `{}`), part("image/png", "X", "Content-Range: bytes 1-1/3")), asParts).Want(204)
		types, bodies := f.partsOf(f.Get("/d?metadata:k;value", "Accept: multipart/mixed"))
		rig.Equal(f.t, "the types", types, []string{rig.ObjectType, "image/png"})
		rig.Equal(f.t, "the parts", bodies, []string{`{"metadata":{"k":"v"}}` + "\n", "\xffXb"})
	}},
	{"MIME parts are written beside a query", "", func(f *fixture) {
		f.putData("/d", `{"value": "abcd"}`).Want(201)
		fields := part(rig.ObjectType, `{"metadata": {"k": "v"}}`)
		f.refused(f.Put("/d?value:1-1", parts(fields, part("text/plain", "X")), asParts), 400, "Content-Range")
		f.Put("/d?metadata:k", parts(fields, part("text/plain", "X", "Content-Range: bytes 1-1/4")), asParts).Want(204)
		f.reads("/d?metadata:k;value", `{"metadata": {"k": "v"}, "value": "`+encoded("aXcd")+`"}`)
	}},
	{"a partial data object is no source", "", func(f *fixture) {
		f.queue("/q")
		f.putData("/d", `{"value": "a"}`, "X-CDMI-Partial: true").Want(201, `"Processing"`)
		f.refused(f.Post("/q", f.from("move", "/d")), 400, "not complete")
		f.putData("/d?value:1-1", naming("value", encoded("b"))).Want(204)
		f.Post("/q", f.from("move", "/d")).Want(204)
		f.WantQueue("/q", "0-0", "ab")
	}},
	{"a data object is copied and moved", `container/cdmi_copy_dataobject container/cdmi_move_dataobject
		cdmi_post_dataobject_by_ID cdmi_copy_dataobject_by_ID`, func(f *fixture) {
		id := createdID(f.root.Post(byID(""), `{"value": "abc", "metadata": {"k": "v"}}`, asObject))
		f.putData("/moved", naming("move", byID(id))).Want(201, id)
		f.putData("/copy", f.from("copy", "/moved")).Want(201)
		f.reads("/copy?metadata:k;value", `{"metadata": {"k": "v"}, "value": "abc"}`)
		f.putData("/copy", f.from("copy", "/moved?value:1-2")).Want(204)
		other := createdID(f.root.Post(byID(""), f.from("copy", "/copy"), asObject))
		f.same("the copy", f.gateway.With(f.t).Get(byID(other)).Want(200).Body, "bc")
	}},
	{"a copy that selects no value leaves a data object's own", "", func(f *fixture) {
		far := f.farClient()
		far.Put("/d", `{"value": "far", "metadata": {"k": "remote"}}`, asObject).Want(201)
		f.Put("/q", `{"metadata": {"k": "queue"}}`).Want(201)
		f.putData("/d", `{"mimetype": "text/csv", "value": "own"}`).Want(201)
		for item, uri := range map[string]string{"remote": far.URL + "/d", "queue": f.dir + "/q"} {
			f.putData("/d", naming("copy", uri+"?metadata")).Want(204)
			f.reads("/d?metadata:k;mimetype;value", `{"metadata": {"k": "`+item+`"}, "mimetype": "text/csv", "value": "own"}`)
			f.putData("/"+item, naming("copy", uri+"?metadata")).Want(201)
			f.reads("/"+item+"?mimetype;value", `{"mimetype": "text/plain", "value": ""}`)
		}
	}},
	{"an update from a source leaves the value and the type that its query omits", "", func(f *fixture) {
		f.putData("/d", `{"mimetype": "text/csv", "value": "own"}`).Want(201)
		f.putData("/saved", f.from("serialize", "/d")).Want(201)
		for _, field := range []string{"serialize", "deserialize", "copy"} {
			f.putData("/d?metadata:k", f.from(field, "/saved", `"mimetype": "image/png"`, `"metadata": {"k": "`+field+`"}`)).Want(204)
			f.reads("/d?metadata:k;mimetype;value", `{"metadata": {"k": "`+field+`"}, "mimetype": "text/csv", "value": "own"}`)
		}
	}},
	{"a data object is serialized", `container/cdmi_serialize_dataobject container/cdmi_deserialize_dataobject cdmi_serialize_dataobject_to_ID
		cdmi_deserialize_dataobject_by_ID dataobject/cdmi_modify_deserialize_dataobject`, func(f *fixture) {
		id := createdID(f.putData("/d", `{"value": "old", "metadata": {"k": "v"}}`))
		f.putData("/saved", f.from("serialize", "/d")).Want(201)
		saved := byID(createdID(f.root.Post(byID(""), f.from("serialize", "/d"), asObject)))
		f.putData("/d", `{"value": "new", "metadata": {}}`).Want(204)
		f.putData("/d", naming("deserialize", saved)).Want(204)
		f.reads("/d?metadata:k;value", `{"metadata": {"k": "v"}, "value": "old"}`)
		f.Delete("/d").Want(204)
		f.root.Post(byID(""), f.from("deserialize", "/saved"), asObject).Want(201, id)
		f.putData("/twin", f.from("deserialize", "/saved")).Want(201)
		f.reads("/twin?value", `{"value": "old"}`)
	}},
}
