package cluster_test

import (
	"net/http"
	"testing"

	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestThePolicyOfANewQueueAppliesToItsFirstValuesOnAnyOwner(t *testing.T) {
	t.Parallel()
	c := startPair(t, testbroker.StartNATS(t, ""))
	c.gateways[0].Create("/q")
	c.gateways[0].Enqueue("/q", "too long")
	// Each new queue has another ID, and so falls to either gateway.
	for i := range 12 {
		c.gateways[i%2].Put("/copy", `{"copy": "/q", "metadata": {"cdmigw_policy": {"MaxMessageSize": "3"}}}`).
			Want(http.StatusRequestEntityTooLarge)
	}
}
