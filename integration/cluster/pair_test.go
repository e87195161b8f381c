package cluster_test

import (
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// startPair runs two gateways on one NATS server, with no other broker.
func startPair(t testing.TB, node *testbroker.Broker) *cluster {
	c := &cluster{t: t, gateways: rig.StartCluster(t, 2, rig.IndexConfig(node.URL))}
	c.index = rig.Must(rig.Backend{URL: node.URL}.JetStream(t).Stream(t.Context(), "CDMIGW_INDEX"))(t)
	return c
}
