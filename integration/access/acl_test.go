package access_test

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

// scene is one case's own container in a shared gateway. Its clients' paths start there.
type scene struct {
	*testing.T
	g *rig.Gateway
	// dir is the container's path, which ann owns. bob is in the group crew, and cy
	// has cross_domain.
	dir                        string
	root, ann, bob, cy, nobody *rig.Client
}

// queue makes a queue of ann's, with the value "one".
func (s scene) queue(path string, entries ...string) rig.Object {
	s.Helper()
	o := s.ann.Put(path, metadata(`"colour": "red"`, aclItem(entries...))).Want(201).Object()
	s.root.Enqueue(path, "one")
	return o
}

func (s scene) setACL(path string, entries ...string) {
	s.Helper()
	s.root.Put(path+"?metadata:cdmi_acl", withACL(entries...)).Want(204)
}

// source is a body whose field names a path of the scene.
func (s scene) source(field, path string) string { return `{"` + field + `": "` + s.dir + path + `"}` }

func (s scene) wantFields(r rig.Response, want ...string) {
	s.Helper()
	var fields map[string]jsontext.Value
	r.Want(200).Decode(&fields)
	rig.Equal(s, "the fields", slices.Sorted(maps.Keys(fields)), want)
}

func TestACLs(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "domains: [sales, sales/europe]\n"+users(t, "root, admin: true", "ann", "bob, groups: [crew]", "cy, cross_domain: true"))
	for name, test := range map[string]func(scene){
		"closed": closedByDefault, "order": order, "identifiers": identifiers, "inheritance": inheritance,
		"traversal": traversal, "fields": fieldReads, "writes": forbiddenField, "owner": ownership,
		"anonymous": anonymous, "admitted": anonymousMistake, "sources": sources, "ids": objectIDs, "references": references,
		"move": moves, "create": creatorsDenials, "policies": policies, "domains": domains,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := scene{T: t, g: g, dir: "/" + name, nobody: g.With(t)}
			s.root, s.ann, s.bob, s.cy = as(t, g, "root"), as(t, g, "ann"), as(t, g, "bob"), as(t, g, "cy")
			for _, c := range []*rig.Client{s.root, s.ann, s.bob, s.cy, s.nobody} {
				c.URL += s.dir
			}
			s.root.Put("/", metadata(`"cdmi_owner": "ann"`)).Want(201)
			test(s)
		})
	}
}

var value = rig.ValuesBody("two")

func closedByDefault(s scene) {
	s.queue("/q")
	s.bob.Get("/q").Want(403)
	s.bob.Get("/").Want(403)
	s.bob.Post("/q", value).Want(403)
	s.bob.Put("/q", "{}").Want(403)
	s.bob.Put("/new", "{}").Want(403)
	s.bob.Delete("/q?value").Want(403)
	s.bob.Delete("/q").Want(403)
	as(s.T, s.g, "ann").Put("/top", "{}").Want(403)
	as(s.T, s.g, "ann").Post("/cdmi_objectid/", "{}").Want(403)
	s.ann.WantQueue("/q", "0-0", "one")
	s.setACL("/q", "DENY EVERYONE@ ALL_PERMS")
	s.ann.Get("/q").Want(403)
	s.root.WantQueue("/q", "0-0", "one")
}

func order(s scene) {
	s.queue("/q", "DENY bob APPEND_DATA", "ALLOW crew RW IDENTIFIER_GROUP")
	s.bob.Post("/q", value).Want(403)
	s.bob.WantQueue("/q", "0-0", "one")
	s.setACL("/q", "ALLOW crew RW IDENTIFIER_GROUP", "DENY bob APPEND_DATA")
	s.bob.Enqueue("/q", "two")
	s.setACL("/q", "ALLOW bob READ_OBJECT,DELETE_OBJECT", "DENY EVERYONE@ ALL_PERMS")
	s.bob.Delete("/q?value").Want(204)
	s.setACL("/q", "DENY bob DELETE_OBJECT", "ALLOW bob RW")
	s.bob.Delete("/q?value").Want(403)
	s.ann.WantQueue("/q", "1-1", "two")
}

func identifiers(s scene) {
	s.queue("/q")
	s.ann.Put("/q?metadata:cdmi_group", metadata(`"cdmi_group": "crew"`)).Want(204)
	for entry, want := range map[string][3]int{
		"bob READ": {200, 403, 401}, "crew READ": {403, 403, 401}, "crew READ IDENTIFIER_GROUP": {200, 403, 401},
		"GROUP@ READ": {200, 403, 401}, "AUTHENTICATED@ READ": {200, 200, 401}, "ANONYMOUS@ READ": {403, 403, 200},
		"EVERYONE@ READ": {200, 200, 200}, "OWNER@ READ": {403, 403, 401}, "ADMINUSERS@ READ": {403, 403, 401},
	} {
		s.setACL("/q", "ALLOW "+entry)
		if got := [3]int{s.bob.Get("/q").Status, s.cy.Get("/q").Status, s.nobody.Get("/q").Status}; got != want {
			s.Errorf("with %s, bob, cy and a stranger get %v, want %v", entry, got, want)
		}
	}
}

func inheritance(s scene) {
	s.ann.Create("/sub/")
	s.queue("/sub/q")
	s.setACL("/", "ALLOW bob READ OBJECT_INHERIT,INHERIT_ONLY")
	s.bob.Get("/sub/q").Want(200, "one", "INHERITED")
	s.bob.Get("/sub/").Want(403)
	s.bob.Get("/").Want(403)
	s.setACL("/sub/q", "DENY bob READ_OBJECT")
	s.bob.Get("/sub/q?value").Want(403)
	s.setACL("/sub/q")
	s.setACL("/", "ALLOW bob READ CONTAINER_INHERIT")
	s.bob.Get("/sub/?children").Want(200, `"q"`)
	s.bob.Get("/sub/q").Want(403)
	s.setACL("/", "ALLOW bob READ OBJECT_INHERIT,CONTAINER_INHERIT,NO_PROPAGATE")
	s.bob.Get("/").Want(200)
	s.bob.Get("/sub/").Want(403)
}

func traversal(s scene) {
	s.ann.Create("/sub/")
	id := s.queue("/sub/q", "ALLOW bob ALL_PERMS").ID
	s.bob.Get("/sub/q").Want(200)
	s.setACL("/sub/", "DENY bob TRAVERSE_CONTAINER", "ALLOW bob DELETE")
	s.bob.Get("/sub/q").Want(403)
	s.bob.Get("/sub/missing").Want(403)
	as(s.T, s.g, "bob").Get("/cdmi_objectid/" + id).Want(403)
	s.bob.Delete("/sub/").Want(403)
}

func fieldReads(s scene) {
	s.queue("/q", "ALLOW bob READ_METADATA")
	s.wantFields(s.bob.Get("/q"), "metadata")
	s.wantFields(s.bob.Get("/q?objectID;metadata;value"), "metadata")
	lacks(s.T, "the metadata", s.bob.Get("/q").Want(200, "red").Body, "cdmi_acl")
	s.bob.Get("/q?value").Want(403)
	s.bob.Get("/q?metadata:cdmi_acl").Want(403)
	s.setACL("/q", "ALLOW bob READ_ACL")
	lacks(s.T, "the ACL", s.bob.Get("/q?metadata:cdmi_acl").Want(200, "READ_ACL").Body, "red")
	s.bob.Get("/q?metadata:colour").Want(403)
	s.setACL("/q", "ALLOW bob READ_ATTRIBUTES")
	s.wantFields(s.bob.Get("/q?objectID;metadata;value"), "objectID")
	s.setACL("/q", "ALLOW bob READ_OBJECT")
	s.wantFields(s.bob.Get("/q?objectID;metadata;value"), "value")
	s.setACL("/", "ALLOW bob READ_ATTRIBUTES")
	lacks(s.T, "the container", s.bob.Get("/").Want(200, "objectID").Body, "children")
}

func forbiddenField(s scene) {
	s.queue("/q", "ALLOW bob READ,WRITE_METADATA")
	before, blue := s.root.Get("/q").Body, `"colour": "blue"`
	for _, body := range []string{
		metadata(blue, aclItem("ALLOW bob ALL_PERMS")), metadata(blue, aclItem()), metadata(blue, `"cdmi_owner": "bob"`),
		metadata(blue, `"cdmi_group": "crew"`), `{"metadata": {` + blue + `}, "extra": "1"}`,
		`{"metadata": {` + blue + `}, "domainURI": "/cdmi_domains/sales/"}`,
	} {
		s.bob.Put("/q", body).Want(403)
	}
	s.bob.Put("/q?metadata:colour;metadata:cdmi_acl", metadata(blue)).Want(403)
	if after := s.root.Get("/q").Body; after != before {
		s.Fatalf("refused writes changed the queue from %s to %s", before, after)
	}

	var read struct {
		Metadata jsontext.Value `json:"metadata"`
	}
	s.bob.Get("/q?metadata").Decode(&read)
	s.bob.Put("/q", `{"metadata": `+strings.Replace(string(read.Metadata), `"red"`, `"blue"`, 1)+"}").Want(204)
	s.bob.Put("/q", metadata(blue)).Want(204)
	s.bob.Get("/q?metadata").Want(200, "blue", "WRITE_METADATA", `"ann"`)
}

func ownership(s scene) {
	s.ann.Put("/gift", metadata(`"cdmi_owner": "bob"`)).Want(403)
	s.queue("/q", "ALLOW bob WRITE_METADATA", "ALLOW cy WRITE_ACL")
	// A right guess must not stand out to one who may not read the owner.
	s.bob.Put("/q", metadata(`"cdmi_owner": "ann"`)).Want(403)
	s.cy.Put("/q?metadata:cdmi_acl", withACL("ALLOW cy WRITE_OWNER")).Want(204)
	s.cy.Put("/q?metadata:cdmi_owner", metadata(`"cdmi_owner": "EVERYONE@"`)).Want(400)
	s.cy.Put("/q?metadata:cdmi_owner", metadata(`"cdmi_owner": "bob"`)).Want(204)
	s.bob.WantQueue("/q", "0-0", "one")
	s.ann.Get("/q").Want(403)
}

func anonymous(s scene) {
	id := s.queue("/q").ID
	s.ann.Put("/link", s.source("reference", "/q")).Want(201)
	want := s.nobody.Get("/q").Want(401)
	if !strings.HasPrefix(want.Header.Get("WWW-Authenticate"), "Basic ") {
		s.Errorf("the 401 has the headers %v", want.Header)
	}
	stable := func(r rig.Response) http.Header {
		r.Header.Del("Date")
		r.Header.Del("X-Request-Id")
		return r.Header
	}
	for _, path := range []string{
		s.dir, s.dir + "/", s.dir + "/q", s.dir + "/q/", s.dir + "/q?value:x", s.dir + "/link", s.dir + "/missing", "/missing/q",
		"/cdmi_objectid/" + id, "/cdmi_objectid/00", "/cdmi_capabilities/", "/cdmi_domains/", "/",
	} {
		for _, method := range []string{"GET", "PUT", "POST", "DELETE", "OPTIONS"} {
			got := s.g.With(s).Do(method, path, "{}", "Content-Type: "+rig.QueueType).Want(401)
			if got.Body != want.Body || !maps.EqualFunc(stable(got), stable(want), slices.Equal) {
				s.Errorf("%s %s stands out: %v %s", method, path, got.Header, got.Body)
			}
		}
	}
	s.setACL("/q", "ALLOW ANONYMOUS@ APPEND_DATA")
	s.nobody.Enqueue("/q", "two")
	s.nobody.Get("/q?value").Want(401)
	s.nobody.As("bob", "wrong").Post("/q", value).Want(401)
	s.ann.WantQueue("/q", "0-1", "one", "two")
}

func anonymousMistake(s scene) {
	s.queue("/q", "ALLOW ANONYMOUS@ APPEND_DATA")
	s.nobody.Post("/q", "{").Want(400)
}
