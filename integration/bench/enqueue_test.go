package bench_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// rabbitWriters has the gateway make both queues, so that they are of one kind.
func rabbitWriters(b *testing.B) {
	backend := rig.Shared(b, rig.Rabbit)
	g := serve(b, rig.Config(backend))
	g.Create("/gateway")
	g.Create("/management")
	theirQueue := g.BrokerQueue("/management")
	ours := enqueues(b, g.URL+"/gateway")
	theirs := repeat(b, http.MethodPost, backend.ManagementURL+"/api/exchanges/%2F/amq.default/publish", "application/json",
		fmt.Sprintf(`{"properties":{"delivery_mode":2},"routing_key":%q,"payload":%q,"payload_encoding":"string"}`, theirQueue, value))
	theirs.reply = []byte(`"routed":true`)

	rates := interleave(ours.rate, theirs.rate)
	native, ourQueue := backend.Native(b), g.BrokerQueue("/gateway")
	testbroker.Eventually(b, "RabbitMQ to count every accepted value", func() bool {
		return native.Depth(ourQueue) == ours.accepted && native.Depth(theirQueue) == theirs.accepted
	})
	line{"RabbitMQ, 64 single-value writers", "its management HTTP publish", "values/s", rates[0], rates[1], atLeast(6)}.record(b)
	g.Delete("/gateway").Want(http.StatusNoContent)
	g.Delete("/management").Want(http.StatusNoContent)
}

func authenticated(b *testing.B) {
	const password = "correct-horse"
	hash := rig.Must(bcrypt.GenerateFromPassword([]byte(password), bcrypt.DefaultCost))(b)
	guarded := serve(b, fmt.Sprintf("users:\n"+
		"  - {name: admin, password_hash: %[1]q, admin: true}\n"+
		"  - {name: writer, password_hash: %[1]q, groups: [writers]}\n"+
		"  - {name: stranger, password_hash: %[1]q}\n", hash))
	admin := guarded.As("admin", password)
	admin.Put("/q", `{"metadata": {"cdmi_acl": [
		{"acetype": "ALLOW", "identifier": "writers", "aceflags": "IDENTIFIER_GROUP", "acemask": "APPEND_DATA"}]}}`).Want(http.StatusCreated)
	guarded.As("stranger", password).Post("/q", rig.ValuesBody(value)).Want(http.StatusForbidden)
	open := serveBeside(b, "")
	open.Create("/q")

	signedIn := enqueues(b, strings.Replace(guarded.URL, "//", "//writer:"+password+"@", 1)+"/q")
	anonymous := enqueues(b, open.URL+"/q")
	rates := interleave(signedIn.rate, anonymous.rate)
	wantStored(b, admin, "/q", signedIn.accepted)
	wantStored(b, open.Client, "/q", anonymous.accepted)
	line{"Embedded, 64 writers with Basic auth and an ACL", "anonymous", "values/s", rates[0], rates[1], atLeast(0.9)}.record(b)
}
