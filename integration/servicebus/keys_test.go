package servicebus_test

import (
	"fmt"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func key(id any) string { return fmt.Sprint("Idempotency-Key: ", id) }

func TestKeys(t *testing.T) {
	onEach(t, rig.Three, "", func(t *testing.T, g *rig.Gateway, _ rig.Backend) {
		share(t, g, repeatedKey, keyAtOnce, keyOfARefusal)
	})
}

func repeatedKey(t *testing.T, q queue) {
	for _, q := range []queue{q, at(t, q.Client, q.path+"2")} {
		q.make("")
		for range 2 {
			q.Post(q.path, rig.ValuesBody("a", "b"), key(1)).Want(204)
			q.Do("POST", q.tail, "c", key(2)).Want(202)
		}
		q.Post(q.path, rig.ValuesBody("a"), key(1)).Want(422, "Idempotency-Key")
		q.Do("POST", q.tail, "d", key(2)).Want(422)
		q.drain("a", "b", "c")
		q.Do("POST", q.tail, "c", key(2)).Want(202)
		q.drain()
	}
}

func keyAtOnce(_ *testing.T, q queue) {
	q.make("")
	var answers []<-chan rig.Response
	for range 16 {
		answers = append(answers, q.begin("POST", q.tail, "a", key(1)))
	}
	for _, answer := range answers {
		(<-answer).Want(202)
	}
	q.drain("a")
}

func keyOfARefusal(_ *testing.T, q queue) {
	q.make("<MaxQueueLength>1</MaxQueueLength>").send("a")
	q.Do("POST", q.tail, "b", key(1)).Want(503)
	q.drain("a")
	q.Do("POST", q.tail, "b", key(1)).Want(202)
	q.Do("POST", q.tail, "b", key(1)).Want(202)
	q.drain("b")
}

func TestKeyAcrossACrashAtEachStep(t *testing.T) {
	onEach(t, rig.Three, "", func(t *testing.T, g *rig.Gateway, _ rig.Backend) {
		q := at(t, g.Client, "/q").make("")
		var want []string
		for step, crashed := 1, true; crashed; step++ {
			values := rig.Numbered(len(want), 2)
			g.CrashAt(step)
			_, err := q.Try("POST", q.path, rig.ValuesBody(values...), "Content-Type: "+rig.QueueType, key(step))
			if crashed = err != nil; !crashed && step < 3 {
				t.Fatalf("the enqueue passed only %d crash points", step-1)
			}
			g.Crash()
			q.Post(q.path, rig.ValuesBody(values...), key(step)).Want(204)
			want = append(want, values...)
			same(t, "queueValues", q.QueueValues(q.path), fmt.Sprint("0-", len(want)-1))
		}
		q.WantQueue(q.path, fmt.Sprint("0-", len(want)-1), want...)
	})
}

func TestMoreKeysThanFitOneRecord(t *testing.T) {
	onEach(t, rig.Three, "", func(t *testing.T, g *rig.Gateway, _ rig.Backend) {
		q := at(t, g.Client, "/q").make("")
		values := rig.Numbered(0, 100)
		for _, restart := range []func(){func() {}, func() {}, g.Crash} {
			restart()
			for _, value := range values {
				q.Do("POST", q.tail, value, key(value)).Want(202)
			}
		}
		q.Do("POST", q.tail, "other", key("v0")).Want(422)
		q.WantQueue(q.path, "0-99", values...)
	})
}

func TestKeyWindow(t *testing.T) {
	onEach(t, []string{rig.Embedded}, "idempotency_window: 2s\n", func(t *testing.T, g *rig.Gateway, _ rig.Backend) {
		q := at(t, g.Client, "/q").make("")
		// The first key moves to a record of its own, and the last stays in the state.
		for i := range 40 {
			q.Do("POST", q.tail, "a", key(i)).Want(202)
		}
		q.Do("POST", q.tail, "b", key(39)).Want(422)
		for _, i := range []int{0, 39} {
			testbroker.Eventually(t, "the key to be forgotten", func() bool { return q.Do("POST", q.tail, "b", key(i)).Status == 202 })
		}
		same(t, "the depth", q.status().Depth, 42)
	})
}
