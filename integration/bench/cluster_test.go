package bench_test

import (
	"encoding/binary"
	"net/http"
	"slices"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

// ownerURL reads from the index which gateway has a queue.
func ownerURL(b *testing.B, natsURL, id string) string {
	index := rig.Must(rig.Backend{URL: natsURL}.JetStream(b).Stream(b.Context(), "CDMIGW_INDEX"))(b)
	record := func(key string) []byte {
		return rig.Must(index.GetLastMsgForSubject(b.Context(), "cdmigw.index."+key))(b).Data
	}
	var fields struct {
		Owner string `json:"owner"`
		URL   string `json:"url"`
	}
	data := record("queue." + id)
	length, lead := binary.Uvarint(data)
	rig.Check(b, json.Unmarshal(data[lead:][:length], &fields))
	rig.Check(b, json.Unmarshal(record("member."+fields.Owner), &fields))
	return fields.URL
}

// clustered has no targets. Its three NATS servers sync every write, to one disk.
func clustered(b *testing.B) {
	nodes := rig.StartNATSCluster(b)
	config := rig.IndexConfig(rig.URLs(nodes...)...)
	members := []*rig.Gateway{serve(b, config), serveBeside(b, config)}
	for _, g := range members {
		g.AwaitReady()
	}
	id := members[0].Create("/q").ID
	members[0].Enqueue("/q", value)
	owner := ownerURL(b, nodes[0].URL, id)
	if owner == members[1].URL {
		slices.Reverse(members)
	}
	single := serveBeside(b, "")
	single.Create("/q")

	direct, forwarded, alone := enqueues(b, members[0].URL+"/q"), enqueues(b, members[1].URL+"/q"), enqueues(b, single.URL+"/q")
	rates, times := interleave(forwarded.rate, direct.rate, alone.rate), interleave(forwarded.p50, direct.p50, alone.p50)
	wantStored(b, members[0].Client, "/q", 1+direct.accepted+forwarded.accepted)
	wantStored(b, single.Client, "/q", alone.accepted)
	if now := ownerURL(b, nodes[0].URL, id); now != members[0].URL {
		b.Fatalf("the queue's owner is %s, not %s, so the figures mix both ways", now, members[0].URL)
	}
	update := func(g *rig.Gateway) func() float64 {
		g.Create("/c/")
		return repeat(b, http.MethodPut, g.URL+"/c/", rig.ContainerType, `{"metadata":{"note":"x"}}`).p50
	}
	updates := interleave(update(members[0]), update(single))

	const toOwner, oneProcess = "sent to the owner", "the single process"
	line{"Forwarded enqueue, 64 writers", toOwner, "values/s", rates[0], rates[1], target{}}.record(b)
	line{"Forwarded enqueue, one writer, p50", toOwner, "ms", times[0], times[1], target{}}.record(b)
	line{"Three replicas, enqueue, 64 writers", oneProcess, "values/s", rates[1], rates[2], target{}}.record(b)
	line{"Three replicas, enqueue, one writer, p50", oneProcess, "ms", times[1], times[2], target{}}.record(b)
	line{"Three replicas, index write (a metadata update), p50", oneProcess, "ms", updates[0], updates[1], target{}}.record(b)
}
