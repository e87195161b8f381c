package conformance_test

import (
	"fmt"
	"strings"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

// signIn returns clients of the fixture's container on the gateway that has users. ana
// is an admin, and ben may create there.
func (f *fixture) signIn() (ana, ben *rig.Client) {
	c := f.guarded.With(f.t, v11)
	c.URL += f.dir
	ana, ben = c.As("ana", password), c.As("ben", password)
	ana.Put("/", forBen("ALLOW", "ADD_OBJECT, ADD_SUBCONTAINER")).Want(201)
	return ana, ben
}

// forBen is a body with an ACL of one entry.
func forBen(aceType, mask string) string {
	return fmt.Sprintf(`{"metadata": {"cdmi_acl": [{"acetype": %q, "identifier": "ben", "aceflags": "NO_FLAGS", "acemask": %q}]}}`, aceType, mask)
}

var guardedChecks = []check{
	{"an ACL decides which fields are read and written", "cdmi_security_access_control container/cdmi_acl dataobject/cdmi_acl queue/cdmi_acl", func(f *fixture) {
		ana, ben := f.signIn()
		for path, mediaType := range map[string]string{"/q": rig.QueueType, "/d": rig.ObjectType, "/c/": rig.ContainerType} {
			header := "Content-Type: " + mediaType
			ana.Put(path, "{}", header).Want(201)
			ben.Get(path).Want(403)
			ana.Put(path, forBen("ALLOW", "READ_METADATA, WRITE_METADATA"), header).Want(204)
			f.hasFields(ben.Get(path+"?objectName;metadata").Want(200).Body, "metadata")
			ben.Get(path + "?objectName").Want(403)
			ben.Put(path, `{"metadata": {"k": "v"}, "colour": "red"}`, header).Want(403)
			ana.Get(path+"?metadata:k").Want(200, `{"metadata":{}}`)
		}
	}},
	{"a reader cannot update a data object with its own media type", "", func(f *fixture) {
		ana, ben := f.signIn()
		ana.Put("/d", forBen("ALLOW", "READ"), asObject).Want(201)
		before := ana.Get("/d?metadata:cdmi_mtime").Want(200).Body
		ben.Put("/d", `{"mimetype": "text/plain"}`, asObject).Want(403)
		f.same("the time of the last change", ana.Get("/d?metadata:cdmi_mtime").Body, before)
	}},
	{"a creator who may not read still gets the mandatory fields", "", func(f *fixture) {
		_, ben := f.signIn()
		blind := forBen("DENY", "READ_OBJECT, READ_METADATA, READ_ATTRIBUTES, READ_ACL")
		f.hasFields(ben.Put("/q", blind).Want(201, `"metadata":{}`).Body, placedFields+" queueValues")
		f.hasFields(ben.Put("/c/", blind).Want(201, `"metadata":{}`).Body, placedFields)
		f.hasFields(ben.Put("/d", blind, asObject).Want(201, `"metadata":{}`).Body, placedFields+" mimetype")
		ben.Get("/q").Want(403)
	}},
	{"a missing right is a 400 in a transfer, and a 403 otherwise", "", func(f *fixture) {
		ana, ben := f.signIn()
		const sales = `"domainURI": "/cdmi_domains/sales/"`
		serialized := encoded(`{"objectType": "application/cdmi-queue", ` + sales + `}`)
		f.refused(ben.Put("/q", "{"+sales+"}"), 403, "cross_domain")
		f.refused(ben.Put("/q", naming("deserializevalue", serialized)), 400, "cross_domain")
		ben.Put("/q", naming("deserializevalue", serialized, `"domainURI": "/cdmi_domains/"`)).Want(201)
		ana.Create("/hers")
		for _, field := range []string{"copy", "move"} {
			f.refused(ben.Put("/new", f.from(field, "/hers")), 400, "you may not")
		}
	}},
	{"a copy does not tell a domain that a read hides", "", func(f *fixture) {
		ana, ben := f.signIn()
		ana.Put("/q", forBen("ALLOW", "READ_OBJECT")).Want(201)
		ben.Get("/q?domainURI").Want(403)
		f.refused(ben.Put("/new", f.from("copy", "/q?domainURI")), 400, "may not read")
		ben.Put("/new", f.from("copy", "/q?values")).Want(201)
	}},
	{"a remote is used with the rights of its credentials", "", func(f *fixture) {
		ana, _ := f.signIn()
		ana.Create("/q")
		ana.Enqueue("/q", "a", "b")
		f.queue("/q")
		f.refused(f.Post("/q", naming("copy", ana.URL+"/q")), 400, "403")
		ana.Put("/q", forBen("ALLOW", "READ")).Want(204)
		f.Post("/q", naming("copy", ana.URL+"/q?value")).Want(204)
		f.refused(f.Post("/q", naming("move", ana.URL+"/q")), 400, "403")
		ana.Put("/q", forBen("ALLOW", "ALL_PERMS")).Want(204)
		f.Put("/moved", naming("move", ana.URL+"/q")).Want(201)
		f.WantQueue("/q", "0-0", "a")
		f.WantQueue("/moved", "0-1", "a", "b")
		ana.Get("/q").Want(404)
		if strings.Contains(f.gateway.Log(), password) {
			f.t.Error("the log has a remote's password")
		}
	}},
	{"a remote queue that hides its metadata is still read by its designators", "", func(f *fixture) {
		ana, _ := f.signIn()
		ana.Put("/q", forBen("ALLOW", "READ_OBJECT, READ_ATTRIBUTES, DELETE_OBJECT")).Want(201)
		ana.Enqueue("/q", "a", "b", "c")
		ana.Post("/q", f.from("move", "/q?value:1-1")).Want(204)
		f.queue("/q")
		f.Post("/q", naming("move", ana.URL+"/q?values:2")).Want(204)
		f.WantQueue("/q", "0-1", "a", "c")
		ana.WantQueue("/q", "3-3", "b")
	}},
}
