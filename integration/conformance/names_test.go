package conformance_test

import (
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

var nameChecks = []check{
	{"any name works", "", func(f *fixture) {
		names := []string{"a b", "a.b", "...", "100%", "a%41", "aA", "*", ">", "a+b", "a;b", "a:b#c&d", `"\`, "очередь", "待ち行列", "طابور", "😀",
			strings.Repeat("n", 255)}
		f.queue("/all")
		for _, name := range names {
			f.queue("/"+url.PathEscape(name), name)
		}
		for _, name := range names {
			quoted, _ := jsontext.AppendQuote(nil, name)
			f.reads("/"+url.PathEscape(name)+"?objectName;values:2", fmt.Sprintf(`{"objectName": %s, "value": [%[1]s]}`, quoted))
			f.Post("/all", f.from("move", "/"+name)).Want(204)
		}
		f.WantQueue("/all", fmt.Sprint("0-", len(names)-1), names...)
		rig.Equal(f.t, "the children", f.Get("/").Object().Children, slices.Sorted(slices.Values(append(names, "all"))))
	}},
	{"a path in a body may be escaped", "", func(f *fixture) {
		f.queue("/a%20b", "space")
		f.Put("/one", f.from("copy", "/a%20b")).Want(201)
		f.Put("/ref", f.from("reference", "/a b")).Want(201)
		f.queue("/a%2520b", "percent")
		f.Post("/one", f.from("copy", "/a%20b")).Want(204)
		f.Post("/one", naming("copy", f.URL+"/a%20b")).Want(204)
		f.Post("/one", f.from("copy", "/ref")).Want(204)
		f.WantQueue("/one", "0-3", "space", "percent", "space", "space")
		f.same("Location", f.Get("/ref").Want(302).Header.Get("Location"), f.URL+"/a%20b")
	}},
	{"dots and escaped slashes reach nothing", "", func(f *fixture) {
		f.Create("/c/")
		f.queue("/q", "a")
		for _, path := range []string{"/c/../q", "/c/%2e%2E/q", "/./q", "/c/.."} {
			f.refused(f.Delete(path), 400, "full path")
			f.refused(f.Put(path, "{}"), 400, "full path")
		}
		f.refused(f.Put("/new", f.from("move", "/c/../q")), 400, "full path")
		f.refused(f.Put("/new", f.from("reference", "/c/../q")), 400, "full path")
		f.refused(f.Get("/c%2F..%2Fq"), 404, "does not exist")
		for _, name := range []string{"c%2Fq", "a%3Fb", "a%00", "%FF", "cdmi_x", strings.Repeat("n", 256)} {
			f.refused(f.Put("/"+name, "{}"), 400, "")
		}
		f.reads("/?children", `{"children": ["c/", "q"]}`)
		f.WantQueue("/q", "0-0", "a")
	}},
}
