package cluster_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestRightsTokensAndIdentityHoldOnEveryGateway(t *testing.T) {
	t.Parallel()
	hash := rig.Must(bcrypt.GenerateFromPassword([]byte("secret"), bcrypt.MinCost))(t)
	users := fmt.Sprintf("log: {level: debug}\nusers: [{name: admin, password_hash: %q, admin: true}, {name: worker, password_hash: %[1]q}]\n", hash)
	c := start(t, users, testbroker.StartNATS(t, ""))
	owner, other, third := c.gateways[0], c.gateways[1], c.gateways[2]
	anonymous := other.Client
	for _, g := range c.gateways {
		g.Client = g.As("admin", "secret")
	}
	q := c.queueOwnedBy(t, 0, rig.Embedded)
	grant := func(by *rig.Gateway, acl string) {
		by.Put(q+"?metadata:cdmi_acl", `{"metadata": {"cdmi_acl": `+acl+`}}`).Want(http.StatusNoContent)
	}
	const allowed = `[{"acetype": "ALLOW", "identifier": "worker", "aceflags": "NO_FLAGS", "acemask": "RW"}]`
	for i := range 3 {
		changer, worker := c.gateways[i], c.gateways[(i+1)%3].As("worker", "secret")
		grant(changer, allowed)
		worker.Post(q, rig.ValuesBody("work"), "Idempotency-Key: k").Want(http.StatusNoContent)
		grant(changer, "[]")
		worker.Post(q, rig.ValuesBody("refused")).Want(http.StatusForbidden)
	}
	// A key is its user's, on whichever gateway the request came in.
	third.Post(q, rig.ValuesBody("work"), "Idempotency-Key: k").Want(http.StatusNoContent)
	other.WantQueue(q, "0-1", "work", "work")
	testbroker.Eventually(t, "the owner to log the caller", func() bool { return strings.Contains(owner.Log(), `"forwarded request" user=worker`) })

	grant(owner, allowed)
	token := "X-MS-Identity-Token: " + strings.TrimSpace(third.Get("/issuetoken.aspx?u=worker&p=secret").Want(http.StatusOK).Body)
	lock := takeLock(anonymous, q, token)
	rig.NewClient(t, third.URL).Delete(lock, token, "Content-Length: 0").Want(http.StatusNoContent)
	owner.WantQueue(q, "1-1", "work")
}
