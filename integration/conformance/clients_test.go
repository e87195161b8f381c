package conformance_test

import (
	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

// clientChecks send the kinds of request that existing client libraries send.
var clientChecks = []check{
	{"as libcdmi-java", "", func(f *fixture) {
		c := f.With(f.t, versionHeader+": 1.0.1h")
		c.Put("/c//", "{}", "Accept: "+rig.ContainerType).Want(201, `"objectName":"c/"`)
		c.Put("/c/blob", `{"mimetype":"text\/plain","metadata":{"cdmi_size":0,"cdmi_mtime":null},"value":"abc"}`, asObject, "Accept: "+rig.ObjectType).Want(201)
		c.Get("/c/blob", asObject, "Accept: "+rig.ObjectType).Want(200, `"mimetype":"text/plain"`, `"value":"abc"`)
		c.Get("/c/?children", "Accept: "+rig.ContainerType).Want(200, `{"children":["blob"]}`)
		c.Get("/c/?", "Accept: "+rig.ContainerType).Want(200, `"children":["blob"]`)
		c.Delete("/c/blob", asObject, "Accept: "+rig.ObjectType).Want(204)
		c.Delete("/c//").Want(204)
		f.root.Get("/cdmi_capabilities/", "Accept: application/cdmi-capabilities").Want(200, "cdmi_queues")

		plain := f.plain()
		plain.Do("PUT", "/p/", "").Want(201)
		plain.Do("PUT", "/p/blob", "\xff").Want(201)
		f.same("the blob", plain.Get("/p/blob").Want(200).Body, "\xff")
		plain.Get("/p/?children/").Want(200, `{"children":["blob"]}`)
		plain.Delete("/p/").Want(204)
		f.reads("/?children", `{"children": []}`)
	}},
	{"as libcdmi-python of VENUS-C", "", func(f *fixture) {
		c := f.With(f.t, versionHeader+": 1.0.1h")
		container := []string{"Content-Type: " + rig.ContainerType, "Accept: " + rig.ContainerType}
		c.Put("/c", `{"metadata": {}}`, container...).Want(201)
		c.Put("/c", `{"metadata": {"k": "v"}}`, container...).Want(204)
		c.Put("/c/blob", `{"mimetype": "image/png", "metadata": {}, "valuetransferencoding": "base64", "value": "/w=="}`, asObject).Want(201)
		c.Put("/c/blob", `{"mimetype": null, "metadata": {}, "valuetransferencoding": "utf-8", "value": "b"}`, asObject).Want(204)
		c.Get("/c/blob", "Accept: "+rig.ObjectType).Want(200, `"mimetype":"image/png"`, `"value":"b"`)
		c.Do("HEAD", "/c/blob", "", "Accept: "+rig.ObjectType).Want(200)
		c.Get("/c", asObject, "Accept: "+rig.ContainerType).Want(200, `"k":"v"`, `"children":["blob"]`)
		c.Delete("/c/").Want(204)
	}},
	{"as libcdmi-python of Stoxy", "", func(f *fixture) {
		c := f.With(f.t, versionHeader+": 1.0.2")
		c.Put("/c/", "", "Accept: "+rig.ContainerType).Want(201)
		c.Put("/c/o", `{"mimetype": "text/plain", "metadata": {"event name": "a"}, "valuetransferencoding": "utf-8", "value": "v"}`,
			asObject, "Accept: "+rig.ObjectType).Want(201, `"event name":"a"`)
		c.Do("PUT", "/c/raw", "text", "Content-Type: text/plain").Want(201)
		c.Get("/c/raw", "Accept: "+rig.ObjectType).Want(200, encoded("text"))
		f.same("the raw value", c.Get("/c/raw", "Accept: text/plain").Want(200).Body, "text")
		f.plain().Do("PUT", "/c/file", "a=b", "Content-Type: application/x-www-form-urlencoded", "Accept: */*").Want(201)
		f.plain().Delete("/c/o", "Accept: */*").Want(204)
		f.reads("/c/?children", `{"children": ["file", "raw"]}`)
	}},
}
