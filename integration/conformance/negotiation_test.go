package conformance_test

import (
	"strings"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

var negotiationChecks = []check{
	{"the answer has the highest version in common", "", func(f *fixture) {
		f.queue("/q", "a")
		for offer, want := range map[string]string{
			"1.0.1": "1.0.1", "1.0.1h": "1.0.1h", "1.0.2,1.0.1": "1.0.2", "1.1, 1.5": "1.1", "1.1, 1.1.1": "1.1.1",
			"1.1, 1.5, 2.0": "2.0", "2.0.0, 9": "2.0.0",
		} {
			f.same(offer, f.Get("/q", versionHeader+": "+offer).Want(200).Header.Get(versionHeader), want)
		}
		const unknown = versionHeader + ": 1.5, 3.0"
		for _, r := range []rig.Response{f.Get("/q", unknown), f.Put("/new", "{}", unknown), f.Delete("/q", unknown)} {
			f.refused(r, 400, "1.1.1")
		}
		f.plain().WantQueue("/q", "0-0", "a")
		f.refused(f.far.With(f.t).Get("/"), 400, versionHeader)
	}},
	{"the root of 2.0 is the same namespace", "", func(f *fixture) {
		path := "/cdmi/2.0.0" + f.dir + "/q"
		f.same("Location", f.root.Put(path, "{}", v20).Want(201).Header.Get("Location"), f.root.URL+path)
		f.root.Enqueue(path, "a")
		f.root.Post(path, naming("copy", path)).Want(204)
		f.root.Post(path, naming("copy", f.root.URL+path+"?value")).Want(204)
		f.WantQueue("/q", "0-2", "a", "a", "a")
	}},
	{"media types are read as HTTP defines them", "", func(f *fixture) {
		f.Put("/q", "{}", "Content-Type: Application/CDMI-Queue+JSON; charset=UTF-8").Want(201)
		f.Post("/q", rig.ValuesBody("a"), "Content-Type: application/cdmi-queue+json;x=y").Want(204)
		for _, wrong := range []string{"application/json", "text/plain", rig.ContainerType, ""} {
			f.refused(f.Post("/q", rig.ValuesBody("b"), "Content-Type: "+wrong), 400, rig.QueueType)
		}
		f.refused(f.Put("/slip", "{}", "Content-Type: application/json"), 400, rig.QueueType)
		for accept, want := range map[string]string{
			"*/*": rig.QueueType, "application/*": rig.QueueType, "application/cdmi-object, APPLICATION/cdmi-queue": rig.QueueType,
			rig.QueueType + "+json": rig.QueueType + "+json", "multipart/mixed;q=0.5, application/cdmi-queue": rig.QueueType,
			"multipart/mixed, application/cdmi-queue;q=0.5": "multipart/mixed", "application/cdmi-queue;q=0, */*": "multipart/mixed",
		} {
			got, _, _ := strings.Cut(f.Get("/q", "Accept: "+accept, "Content-Type: text/html").Want(200).Header.Get("Content-Type"), ";")
			f.same(accept, got, want)
		}
		f.refused(f.Get("/q", "Accept: text/html"), 406, rig.QueueType)
		f.refused(f.Do("COPY", "/q", ""), 405, "GET")
		f.same("the body of a HEAD", f.Do("HEAD", "/q", "").Want(200).Body, "")
		f.WantQueue("/q", "0-0", "a")
	}},
}
