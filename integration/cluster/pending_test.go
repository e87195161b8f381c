package cluster_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestATransferThatWasRecordedUnknownToItsGatewayIsSettled(t *testing.T) {
	t.Parallel()
	node := testbroker.StartNATS(t, "")
	c := startPair(t, node)
	first, second := c.gateways[0], c.gateways[1]
	queue := first.Create("/q").ID
	first.Do(http.MethodPut, "/d", "abc", "Content-Type: text/plain").Want(http.StatusCreated)

	// This is what a move of /d leaves if its first entry lands and the reply is lost.
	js := rig.Backend{URL: node.URL}.JetStream(t)
	journal := rig.Must(js.Stream(t.Context(), "CDMIGW_JOURNAL"))(t)
	last := rig.Must(journal.GetLastMsgForSubject(t.Context(), "cdmigw.journal"))(t)
	pending := fmt.Sprintf(`"pending":{"queue":%q,"mark":"m","then":{"kind":"data object","doomed":true}},"by":%q,"change":%d`,
		queue, c.member(first), last.Sequence+1)
	entry := nats.NewMsg("cdmigw.journal")
	entry.Header.Set("Cdmigw-Format", "1")
	entry.Data = []byte(strings.Replace(string(last.Data), fmt.Sprint(`"change":`, last.Sequence), pending, 1))
	if !strings.Contains(string(entry.Data), pending) {
		t.Fatalf("the journal ends with %s", last.Data)
	}
	rig.Must(js.PublishMsg(t.Context(), entry))(t)

	eventually(t, func() rig.Response { return second.Do(http.MethodPut, "/d", "new", "Content-Type: text/plain") }).Want(http.StatusNoContent)
}

// member returns a gateway's ID in the cluster.
func (c *cluster) member(g *rig.Gateway) string {
	for subject := range rig.Must(c.index.Info(c.t.Context(), jetstream.WithSubjectFilter("cdmigw.index.member.*")))(c.t).State.Subjects {
		if id := strings.TrimPrefix(subject, "cdmigw.index.member."); strings.Contains(string(c.record("member."+id)), g.URL+`"`) {
			return id
		}
	}
	c.t.Fatalf("%s is no member", g.URL)
	return ""
}
