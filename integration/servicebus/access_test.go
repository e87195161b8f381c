package servicebus_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

const password = "pass word&1;2"

func TestTokensAndRights(t *testing.T) {
	t.Parallel()
	hash := rig.Must(bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost))(t)
	config := "log: {level: debug}\nusers:\n"
	users := []string{"admin", "listener", "sender", "stranger"}
	for _, user := range users {
		config += fmt.Sprintf("  - {name: %s, password_hash: %q, admin: %t}\n", user, hash, user == "admin")
	}
	g := rig.Start(t, config)
	as := map[string]queue{}
	var token string
	for _, user := range users {
		token = g.Get("/issuetoken.aspx?u=" + user + "&p=" + url.QueryEscape(password)).Want(200).Body
		as[user] = at(t, g.With(t, "X-MS-Identity-Token: "+token), "/app/Managers")
	}
	admin, listener, sender, stranger := as["admin"], as["listener"], as["sender"], as["stranger"]
	g.Get("/issuetoken.aspx?u=admin&p=pass+word%261;2").Want(200)
	g.Get("/issuetoken.aspx?u=admin&p=wrong").Want(403)
	g.Do("POST", admin.tail, entry(""), atom).Want(403)
	g.Do("POST", admin.tail, entry(""), atom, "X-MS-Identity-Token: x"+token).Want(403)
	stranger.Do("POST", admin.tail, entry(""), atom).Want(403)

	const ace = `{"acetype": "ALLOW", "identifier": %q, "aceflags": "NO_FLAGS", "acemask": %q}`
	for _, audience := range []string{"Managers", "ManagersListeners", "ManagersListenersSenders", "Public"} {
		g.Get("/servicebus/app").Want(403)
		q := at(t, admin.Client, "/app/"+audience).make("<Discoverability>" + audience + "</Discoverability><MaxQueueLength>99</MaxQueueLength>")
		g.As("admin", password).Put(q.path+"?metadata:cdmi_acl", fmt.Sprintf(`{"metadata": {"cdmi_acl": [`+ace+", "+ace+"]}}",
			"listener", "READ_OBJECT, WRITE_OBJECT", "sender", "APPEND_DATA")).Want(204)
	}
	for user, count := range map[string]int{"admin": 4, "listener": 3, "sender": 2, "stranger": 1} {
		same(t, "the queues that "+user+" sees", len(feedOf(t, as[user].Get("/servicebus/app"))), count)
	}
	public := g.Get("/servicebus/app")
	same(t, "the queues seen without a token", len(feedOf(t, public)), 1)
	same(t, "whether the public sees limits", strings.Contains(public.Body, "MaxQueueLength"), false)
	g.Get("/servicebus/none").Want(403)

	// Each user has keys of their own.
	for range 2 {
		sender.Do("POST", sender.tail, "a", key(1)).Want(202)
		admin.Do("POST", admin.tail, "b", key(1)).Want(202)
	}
	g.Restart()
	lock := listener.lock("a")
	stranger.Do("POST", admin.tail, "c").Want(403)
	for _, q := range []queue{sender, stranger, at(t, g.Client, admin.path)} {
		q.Do("POST", q.head, "").Want(403)
		q.Delete(q.head).Want(403)
		q.complete(lock).Want(403)
		q.Get(q.control).Want(403)
		q.Delete(q.control).Want(403)
		q.Get(q.self).Want(403)
		q.Do("POST", q.tail, entry(""), atom).Want(403)
		q.Do("PUT", q.self, entry(""), atom).Want(403)
		q.Delete(q.self, empty).Want(403)
	}
	listener.complete(lock).Want(204)
	listener.drain("b")
	for _, secret := range []string{password, url.QueryEscape(password), token} {
		same(t, "whether a credential was logged", strings.Contains(g.Log(), secret), false)
	}
}
