package access_test

import (
	"encoding/base64"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

// bobsHome gives bob the container /bob/, with the empty queue /bob/q.
func (s scene) bobsHome() {
	s.root.Put("/bob/", metadata(`"cdmi_owner": "bob"`)).Want(201)
	s.bob.Create("/bob/q")
}

func sources(s scene) {
	s.bobsHome()
	id := s.queue("/q", "ALLOW bob APPEND_DATA,READ_METADATA,READ_ATTRIBUTES").ID
	s.ann.Put("/link", s.source("reference", "/q")).Want(201)
	for _, path := range []string{s.dir + "/q", s.dir + "/link", "/cdmi_objectid/" + id} {
		for _, field := range []string{"copy", "move"} {
			body := `{"` + field + `": "` + path + `"}`
			s.bob.Put("/bob/new", body).Want(400, "you may not")
			s.bob.Post("/bob/q", body).Want(400, "you may not")
		}
		for _, field := range []string{"copy", "serialize"} {
			s.bob.Do("PUT", "/bob/new", `{"`+field+`": "`+path+`"}`, "Content-Type: "+rig.ObjectType).Want(400, "you may not")
		}
	}
	s.bob.Get("/bob/new").Want(404)
	s.setACL("/q", "ALLOW bob READ")
	s.bob.Post("/bob/q", s.source("move", "/q")).Want(400, "you may not")
	s.bob.Post("/bob/q", s.source("copy", "/q")).Want(204)
	s.bob.WantQueue("/bob/q", "0-0", "one")
	s.ann.WantQueue("/q", "0-0", "one")

	// What is serialized cannot take the place or the owner of the original.
	serialized := base64.StdEncoding.EncodeToString([]byte(s.bob.Get("/q").Want(200).Body))
	twin := s.bob.Put("/bob/twin", `{"deserializevalue": "`+serialized+`"}`).Want(201).Object()
	if twin.ID == id || twin.Item("cdmi_owner") != "bob" {
		s.Errorf("the twin has the ID %s and the owner %s", twin.ID, twin.Item("cdmi_owner"))
	}
	s.setACL("/q", "ALLOW bob APPEND_DATA")
	s.bob.Put("/q", `{"deserializevalue": "`+serialized+`"}`).Want(403)
	s.ann.WantQueue("/q", "0-0", "one")
	s.ann.Delete("/q").Want(204)
	if heir := s.bob.Put("/bob/heir", `{"deserializevalue": "`+serialized+`"}`).Want(201).Object(); heir.ID == id {
		s.Error("bob got the ID of ann's deleted queue")
	}
}

func objectIDs(s scene) {
	bob, path := as(s.T, s.g, "bob"), "/cdmi_objectid/"+s.queue("/q", "ALLOW bob APPEND_DATA").ID
	bob.Enqueue(path, "two")
	bob.Get(path).Want(403)
	bob.Get("/cdmi_objectid/" + s.ann.Get("/").Object().ID + "/q").Want(403)
	bob.Delete(path + "?value").Want(403)
	bob.Delete(path).Want(403)
	s.ann.WantQueue("/q", "0-1", "one", "two")
}

func references(s scene) {
	s.bobsHome()
	s.queue("/q")
	s.ann.Put("/link", s.source("reference", "/q")).Want(201)
	s.bob.Get("/link").Want(403)
	s.bob.Put("/bob/link", s.source("reference", "/q")).Want(400)
	s.setACL("/q", "ALLOW bob APPEND_DATA")
	s.bob.Get("/link").Want(302)
	s.bob.Delete("/link").Want(403)
}

func moves(s scene) {
	s.bobsHome()
	s.queue("/q", "ALLOW bob READ_OBJECT,DELETE")
	s.bob.Put("/bob/mine", s.source("move", "/q")).Want(400, "WRITE_ACL")
	s.setACL("/", "ALLOW bob ADD_OBJECT")
	s.bob.Put("/renamed", s.source("move", "/q")).Want(201)
	s.bob.Get("/renamed?metadata").Want(403)
	s.setACL("/renamed", "ALLOW bob READ_OBJECT,DELETE,WRITE_ACL")
	s.bob.Put("/bob/mine", s.source("move", "/renamed")).Want(201)
}

func creatorsDenials(s scene) {
	s.setACL("/", "ALLOW bob ADD_OBJECT", "DENY OWNER@ WRITE_ACL,READ_OBJECT,DELETE OBJECT_INHERIT,INHERIT_ONLY")
	s.bob.Put("/q", withACL("ALLOW bob ALL_PERMS")).Want(403)
	s.bob.Put("/q", metadata(`"cdmigw_policy": {"ExpirationInstant": "2100-01-01T00:00:00Z"}`)).Want(403)
	s.bob.Put("/q", metadata(`"colour": "red"`)).Want(201)
	s.bob.Get("/q?value").Want(403)
}

func policies(s scene) {
	set := func(policy string) rig.Response {
		return s.bob.Put("/q?metadata:cdmigw_policy", metadata(`"cdmigw_policy": `+policy))
	}
	const age, expiry = `{"MaxMessageAge": "PT1H"}`, `{"ExpirationInstant": "2100-01-01T00:00:00Z"}`
	s.queue("/q", "DENY bob DELETE_OBJECT", "ALLOW bob RW,DELETE")
	s.queue("/closed")
	s.setACL("/", "DENY bob DELETE_OBJECT")
	set(age).Want(403)
	set(expiry).Want(403)
	s.setACL("/q", "ALLOW bob RW,DELETE")
	s.setACL("/")
	set(`{"MaxDequeueRetries": "1", "PoisonMessageDrop": "`+s.dir+`/closed"}`).Want(400, "may enqueue")
	set(age).Want(204)
	set(expiry).Want(204)
}

func domains(s scene) {
	bob := as(s.T, s.g, "bob")
	bob.Get("/cdmi_domains/").Want(200, `"sales/"`)
	bob.Get("/cdmi_domains/sales/").Want(200, `"europe/"`)
	s.root.Put("/q", `{"domainURI": "/cdmi_domains/none/"}`).Want(400)
	as(s.T, s.g, "root").Delete("/cdmi_domains/sales/").Want(400)

	const sales = `{"domainURI": "/cdmi_domains/sales/"}`
	s.setACL("/", "ALLOW AUTHENTICATED@ ALL_PERMS OBJECT_INHERIT,CONTAINER_INHERIT")
	s.bob.Put("/sub/", sales).Want(403, "cross_domain")
	s.cy.Put("/sub/", sales).Want(201)
	s.bob.Put("/sub/q", "{}").Want(201, "/cdmi_domains/sales/")
	s.bob.Put("/sub/q", `{"domainURI": "/cdmi_domains/"}`).Want(403, "cross_domain")
	s.bob.Put("/out", `{"move": "`+s.dir+`/sub/q", "domainURI": "/cdmi_domains/sales/"}`).Want(400, "cross_domain")
	s.cy.Put("/sub/q", `{"domainURI": "/cdmi_domains/sales/europe/"}`).Want(204)
	s.bob.Get("/sub/q?domainURI").Want(200, "/cdmi_domains/sales/europe/")
}
