package servicebus_test

import (
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestPolicies(t *testing.T) {
	onEach(t, rig.Three, "", func(t *testing.T, g *rig.Gateway, _ rig.Backend) {
		share(t, g, messageSize, queueLength, queueCapacity, discardIncoming, discardExisting, discardAfterWaiting, capacityWithHoles,
			enqueueTimeout, messageAge, roomByAge, poisonMoves, poisonDrops, poisonStays, policyFromCDMI)
	})
}

// refuses checks that neither front end takes a body.
func (q queue) refuses(body string, status int, cause string) {
	q.t.Helper()
	q.Do("POST", q.tail, body).Want(status, cause)
	q.Post(q.path, rig.ValuesBody(body)).Want(status, cause)
}

func messageSize(_ *testing.T, q queue) {
	q.make("<MaxMessageSize>4</MaxMessageSize>").send("1234")
	q.refuses("12345", 413, "MaxMessageSize")
	q.Post(q.path, rig.ValuesBody("1", "12345")).Want(413)
	q.drain("1234")
}

func queueLength(_ *testing.T, q queue) {
	q.make("<MaxQueueLength>2</MaxQueueLength>").send("a")
	q.Post(q.path, rig.ValuesBody("x", "y")).Want(503, "full")
	q.send("b")
	lock := q.lock("a")
	q.refuses("x", 503, "full")
	q.complete(lock).Want(204)
	q.send("c")
	q.drain("b", "c")
}

func queueCapacity(_ *testing.T, q queue) {
	q.make("<MaxQueueCapacity>10</MaxQueueCapacity>").send("123456")
	q.refuses("12345", 503, "full")
	q.refuses("12345678901", 413, "empty")
	q.Enqueue(q.path, "1234")
	q.drain("123456", "1234")
}

func discardIncoming(_ *testing.T, q queue) {
	q.make("<MaxQueueLength>1</MaxQueueLength><Overflow>DiscardIncomingMessage</Overflow>").send("a", "b")
	q.Enqueue(q.path, "c")
	q.drain("a")
}

func discardExisting(_ *testing.T, q queue) {
	q.make("<MaxQueueLength>2</MaxQueueLength><Overflow>DiscardExistingMessage</Overflow>").send("a", "b", "c")
	q.WantQueue(q.path, "1-2", "b", "c")
	q.Enqueue(q.path, "d")
	q.drain("c", "d")
}

func discardAfterWaiting(t *testing.T, q queue) {
	q.make("<MaxQueueLength>1</MaxQueueLength><Overflow>DiscardExistingMessage</Overflow><EnqueueTimeout>PT0.3S</EnqueueTimeout>").send("a")
	start := time.Now()
	q.send("b")
	same(t, "whether the send waited", time.Since(start) >= 300*time.Millisecond, true)
	q.drain("b")
}

func capacityWithHoles(_ *testing.T, q queue) {
	q.make("<MaxQueueCapacity>10</MaxQueueCapacity><Overflow>DiscardExistingMessage</Overflow>").send("a", "b", "c", "dddd")
	q.lock("a")
	q.complete(q.lock("b")).Want(204)
	q.send("e")
	q.WantQueue(q.path, "0-4", "a", "c", "dddd", "e")
	q.send("fffff")
	q.drain("dddd", "e", "fffff")
}

func enqueueTimeout(t *testing.T, q queue) {
	q.make("<MaxQueueLength>1</MaxQueueLength><EnqueueTimeout>PT0.3S</EnqueueTimeout>").send("a")
	start := time.Now()
	q.refuses("x", 503, "full")
	same(t, "whether both waited", time.Since(start) >= 600*time.Millisecond, true)

	q.Do("PUT", q.self, entry("<MaxQueueLength>1</MaxQueueLength><EnqueueTimeout>60</EnqueueTimeout>"), atom).Want(200)
	lock := q.lock("a")
	tail, cdmi := q.begin("POST", q.tail, "b"), q.begin("POST", q.path, rig.ValuesBody("b"), "Content-Type: "+rig.QueueType)
	q.settle()
	q.complete(lock).Want(204)
	q.drain("b", "b")
	(<-tail).Want(202)
	(<-cdmi).Want(204)
}

func messageAge(t *testing.T, q queue) {
	other := at(t, q.Client, q.path+"2")
	for _, q := range []queue{q, other} {
		q.make("<MaxMessageAge>PT1H</MaxMessageAge>").send("old")
		q.WantQueue(q.path, "0-0", "old")
	}
	at(t, q.Client, q.path+"-idle").make("").settle()
	for _, q := range []queue{q, other} {
		q.Do("PUT", q.self, entry("<MaxMessageAge>PT1S</MaxMessageAge>"), atom).Want(200)
	}
	q.drain()
	other.WantQueue(other.path, "")
}

func roomByAge(_ *testing.T, q queue) {
	q.make("<MaxQueueLength>1</MaxQueueLength><MaxMessageAge>PT1S</MaxMessageAge><EnqueueTimeout>PT1.5S</EnqueueTimeout>").send("a", "b")
}

func poisonMoves(t *testing.T, q queue) {
	poison := at(t, q.Client, q.path+"%20poison").make("")
	q.make(`<MaxDequeueRetries>1</MaxDequeueRetries><PoisonMessageDrop><Address xmlns="http://www.w3.org/2005/08/addressing">` +
		q.URL + poison.tail + "</Address></PoisonMessageDrop>")
	q.Get(q.self).Want(200, "<PoisonMessageDrop>"+q.URL+poison.tail+"<")
	q.Do("PUT", q.tail, "bad", "Order-Id: 42").Want(202)
	q.send("good")
	q.release(q.lock("bad")).Want(204)
	q.release(q.lock("bad")).Want(204)
	same(t, "the header", poison.Delete(poison.head+"?timeout=60").Want(200, "bad").Header.Get("Order-Id"), "42")
	q.drain("good")
	poison.drain()
}

func poisonDrops(t *testing.T, q queue) {
	q.make("<MaxDequeueRetries>0</MaxDequeueRetries>").send("bad", "good")
	q.release(q.lock("bad")).Want(204)
	q.drain("good")
	testbroker.Eventually(t, "the message to be dropped", func() bool { return q.status() == status{} })
}

func poisonStays(t *testing.T, q queue) {
	poison := at(t, q.Client, q.path+"-poison").make("")
	q.make("<MaxDequeueRetries>0</MaxDequeueRetries><PoisonMessageDrop>" + poison.tail + "</PoisonMessageDrop>").send("bad")
	q.Delete(poison.self, empty).Want(204)
	q.release(q.lock("bad")).Want(204)
	q.drain("bad")
}

func policyFromCDMI(_ *testing.T, q queue) {
	q.Create(strings.TrimSuffix(q.path, "q"))
	q.Put(q.path, `{"metadata": {"cdmigw_policy": {"MaxLength": "1"}}}`).Want(400, "MaxLength")
	q.Put(q.path, `{"metadata": {"cdmigw_policy": {"MaxQueueLength": "1"}}}`).Want(201)
	q.make("<MaxQueueLength>1</MaxQueueLength>").send("a")
	q.refuses("b", 503, "full")
	q.Do("PUT", q.self, entry(""), atom).Want(200)
	q.send("b")
}

func TestAFullBrokerIsNoReasonToDiscard(t *testing.T) {
	onEach(t, []string{rig.NATS}, "", func(t *testing.T, g *rig.Gateway, b rig.Backend) {
		q := at(t, g.Client, "/q").make("<MaxQueueLength>9</MaxQueueLength><Overflow>DiscardIncomingMessage</Overflow>")
		js := b.JetStream(t)
		config := rig.Must(js.Stream(t.Context(), q.BrokerQueue(q.path)))(t).CachedInfo().Config
		config.MaxMsgs, config.Discard = 1, jetstream.DiscardNew
		rig.Must(js.UpdateStream(t.Context(), config))(t)
		q.send("a")
		q.refuses("b", 503, "Nothing changed")
	})
}

func TestExpiryAndLimitsSurviveARestart(t *testing.T) {
	onEach(t, rig.Three, "", func(t *testing.T, g *rig.Gateway, _ rig.Backend) {
		soon := func() string {
			return entry("<ExpirationInstant>" + time.Now().Add(3*time.Second).Format(time.RFC3339Nano) + "</ExpirationInstant>")
		}
		renewed, doomed := at(t, g.Client, "/renewed").make(""), at(t, g.Client, "/doomed").make("")
		renewed.send("a")
		g.Do("PUT", renewed.self, soon(), atom).Want(200)
		g.Do("PUT", renewed.self, entry("<MaxQueueLength>1</MaxQueueLength><ExpirationInstant>9999-12-31T23:59:59.9999999</ExpirationInstant>"), atom).Want(200)
		for _, restart := range []func(){func() {}, g.Crash} {
			g.Do("PUT", doomed.make("").self, soon(), atom).Want(200)
			restart()
			testbroker.Eventually(t, "the queue to expire", func() bool { return g.Get(doomed.path).Status == 404 })
			renewed.refuses("b", 503, "full")
		}
		renewed.drain("a")
	})
}
