// Package cluster_test shows that several gateways serve as one.
package cluster_test

import (
	"encoding/binary"
	"net/http"
	"os"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

type cluster struct {
	t        testing.TB
	gateways []*rig.Gateway
	index    jetstream.Stream
}

// start runs three gateways with rig.Three's backends, on the given NATS servers.
func start(t testing.TB, extra string, nodes ...*testbroker.Broker) *cluster {
	config := rig.Config(rig.Shared(t, rig.Embedded), rig.Shared(t, rig.Rabbit), rig.Shared(t, rig.LocalSQS))
	c := &cluster{t: t, gateways: rig.StartCluster(t, 3, config+rig.IndexConfig(rig.URLs(nodes...)...)+extra)}
	c.index = rig.Must(rig.Backend{URL: nodes[0].URL}.JetStream(t).Stream(t.Context(), "CDMIGW_INDEX"))(t)
	return c
}

// clients returns a client of each gateway that reports to t.
func (c *cluster) clients(t testing.TB) (first, second, third *rig.Client) {
	return c.gateways[0].With(t), c.gateways[1].With(t), c.gateways[2].With(t)
}

func (c *cluster) record(key string) []byte {
	return rig.Must(c.index.GetLastMsgForSubject(c.t.Context(), "cdmigw.index."+key))(c.t).Data
}

// owner returns the position of the gateway that has a queue, going by the index.
func (c *cluster) owner(id string) int {
	var state struct {
		Owner string `json:"owner"`
	}
	var member struct {
		URL string `json:"url"`
	}
	data := c.record("queue." + id)
	length, lead := binary.Uvarint(data)
	rig.Check(c.t, json.Unmarshal(data[lead:][:length], &state))
	rig.Check(c.t, json.Unmarshal(c.record("member."+state.Owner), &member))
	for i, g := range c.gateways {
		if g.URL == member.URL {
			return i
		}
	}
	c.t.Fatalf("the queue %s is owned by %q, which is no gateway", id, member.URL)
	return -1
}

// queueOwnedBy makes queues until one falls to a gateway, and returns its path.
func (c *cluster) queueOwnedBy(t testing.TB, owner int, backend string) string {
	client := c.gateways[owner].With(t)
	for range 60 {
		path := "/" + rig.Unique("q")
		if c.owner(client.CreateOn(backend, path).ID) == owner {
			return path
		}
		client.Delete(path).Want(http.StatusNoContent)
	}
	t.Fatalf("no queue of 60 fell to gateway %d", owner)
	return ""
}

// eventually repeats a request until it is no longer answered 503.
func eventually(t testing.TB, request func() rig.Response) (r rig.Response) {
	t.Helper()
	testbroker.Eventually(t, "an answer other than 503", func() bool {
		r = request()
		return r.Status != http.StatusServiceUnavailable
	})
	return r
}
