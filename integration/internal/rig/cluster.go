package rig

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// ClusterSecret is the cluster_secret of the gateways that StartCluster starts.
const ClusterSecret = "a secret of the tests"

// StartNATSCluster starts three NATS servers that form one JetStream cluster.
func StartNATSCluster(t testing.TB) []*testbroker.Broker {
	t.Helper()
	var routes []string
	for range 3 {
		routes = append(routes, fmt.Sprint("127.0.0.1:", testbroker.FreePort(t)))
	}
	var nodes []*testbroker.Broker
	for i, route := range routes {
		nodes = append(nodes, testbroker.StartNATS(t, fmt.Sprintf(
			"server_name: n%d\njetstream {sync_interval: always}\ncluster {name: c, listen: %q, routes: [\"nats://%s\"]}",
			i, route, strings.Join(routes, `", "nats://`))))
	}
	return nodes
}

// IndexConfig is the keys that put a gateway in the cluster of some NATS servers.
func IndexConfig(urls ...string) string {
	return fmt.Sprintf("index: {url: %q, replicas: %d}\ncluster_secret: %s\n", strings.Join(urls, ","), len(urls), ClusterSecret)
}

// URLs returns the brokers' URLs.
func URLs(brokers ...*testbroker.Broker) []string {
	urls := make([]string, len(brokers))
	for i, b := range brokers {
		urls[i] = b.URL
	}
	return urls
}

// StartCluster starts gateways with one configuration, and waits until all are ready.
func StartCluster(t testing.TB, count int, config string) []*Gateway {
	t.Helper()
	gateways := make([]*Gateway, count)
	for i := range gateways {
		gateways[i] = Start(t, config)
	}
	for _, g := range gateways {
		g.AwaitReady()
	}
	return gateways
}

// AwaitReady waits until the gateway says that it is ready.
func (g *Gateway) AwaitReady() {
	g.t.Helper()
	testbroker.Eventually(g.t, "the gateway to be ready", func() bool { return g.Get("/-/ready").Status == http.StatusOK })
}
