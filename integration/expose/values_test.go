package expose_test

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/sqs"
	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func inBothModes(t *testing.T, test func(t *testing.T, readers string)) {
	t.Parallel()
	for name, readers := range map[string]string{"exclusive": exclusive, "shared": shared} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, readers)
		})
	}
}

func TestNativeMessagesGetContiguousDesignators(t *testing.T) {
	inBothModes(t, func(t *testing.T, readers string) {
		queues := newLegacies(t, allKinds...)
		for _, q := range queues {
			q.send("v0", "gap", "v1", "gap", "gap", "v2")
			for _, sequence := range []uint64{2, 4, 5} {
				if q.stream != nil {
					rig.Check(t, q.stream.DeleteMsg(t.Context(), sequence))
				}
			}
		}
		g := rig.Start(t, config(readers, queues...))
		each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
			want := []string{"v0", "gap", "v1", "gap", "gap", "v2"}
			if q.stream != nil {
				want = rig.Numbered(0, 3)
			}
			q.send(rig.Numbered(3, 10)...)
			c.Enqueue(q.path, "v13", "v14")
			q.send("v15")
			want = append(want, rig.Numbered(3, 13)...)
			testbroker.Eventually(t, "the count", func() bool { return c.QueueValues(q.path) == "0-"+strconv.Itoa(len(want)-1) })
			rig.Equal(t, "the values", consume(t, c, q.path, 0, len(want)), want)
			wantEmpty(t, c, q.path)

			q.send("later")
			c.Delete(q.path + "?values:0-" + strconv.Itoa(len(want)-1)).Want(http.StatusNoContent)
			rig.Equal(t, "the values", consume(t, c, q.path, len(want), 1), []string{"later"})
			if q.consumer != nil {
				q.wantNative(t, append(want, "later")...)
			} else {
				q.wantNative(t)
			}
		})
	})
}

func TestOnlyAReadOfValuesTakesAMessage(t *testing.T) {
	inBothModes(t, func(t *testing.T, readers string) {
		queues := newLegacies(t, competing...)
		g := rig.Start(t, config(readers, queues...))
		each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
			q.send("native")
			c.Enqueue(q.path, "a", "b")
			for _, path := range []string{"/legacy/", "/-/api/queues", q.path + "?metadata", q.path + "?queueValues", q.path + "?values:0"} {
				c.Get(path).Want(http.StatusOK)
			}
			if got := c.BrokerQueue(q.path); got != q.name {
				t.Errorf("cdmigw_broker_queue is %q, want %q", got, q.name)
			}
			if s := statusOf(t, c, q.path); s.Holds+s.Custody > 0 {
				t.Errorf("the gateway has taken messages: %+v", s)
			}
			q.wantNative(t, "native", "a", "b")
		})
	})
}

func TestTwinsSurviveKills(t *testing.T) {
	inBothModes(t, func(t *testing.T, readers string) {
		queues := newLegacies(t, "rabbit-classic", "rabbit-quorum", "fauxqs-standard", "nats-limits", "oldnats-interest")
		g := rig.Start(t, config(readers, queues...))
		each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
			q.send("twin", "twin", "twin", "twin", "twin")
			wantValues(t, c, q.path, "twin", "twin", "twin")
			c.Delete(q.path + "?values:0-0").Want(http.StatusNoContent)
		})
		g.Crash()
		// A shared queue retires what it held.
		first := map[string]int{exclusive: 1, shared: 3}[readers]
		each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
			testbroker.Eventually(t, "the count", func() bool { return c.QueueValues(q.path) == fmt.Sprintf("%d-%d", first, first+3) })
			consume(t, c, q.path, first, 1)
		})
		g.Crash()
		each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
			rig.Equal(t, "the values", consume(t, c, q.path, first+1, 3), []string{"twin", "twin", "twin"})
			wantEmpty(t, c, q.path)
		})
	})
}

func TestFIFOGroups(t *testing.T) {
	t.Parallel()
	queues := newLegacies(t, "fauxqs-fifo", "localsqs-fifo")
	g := rig.Start(t, config(exclusive+", group: usual", queues...))
	each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
		client := q.backend.SQS()
		url := rig.QueueURL(t, client, q.name)
		want := map[string][]string{"usual": {"plain"}, "chosen": {"grouped"}}
		for i, body := range rig.Numbered(0, 60) {
			group := "g" + strconv.Itoa(i%20)
			input := &sqs.SendMessageInput{QueueUrl: url, MessageBody: &body, MessageGroupId: &group, MessageDeduplicationId: &body}
			rig.Must(client.SendMessage(t.Context(), input))(t)
			want[group] = append(want[group], body)
		}
		c.Enqueue(q.path, "plain")
		c.Post(q.path, `{"value": ["grouped"], "cdmigw_group": "chosen"}`).Want(http.StatusNoContent)

		var read struct {
			Groups []string `json:"cdmigw_group"`
			Values []string `json:"value"`
		}
		c.Get(q.path + "?cdmigw_group;values:62").Want(http.StatusOK).Decode(&read)
		got := map[string][]string{}
		for i, value := range read.Values {
			got[read.Groups[i]] = append(got[read.Groups[i]], value)
		}
		for group := range want {
			rig.Equal(t, "the group "+group, got[group], want[group])
		}
		rig.Equal(t, "the values", consume(t, c, q.path, 0, 62), read.Values)
		q.wantNative(t)
	})
}

func TestAReadOverTheResponseLimitStopsTaking(t *testing.T) {
	t.Parallel()
	q := newLegacies(t, "rabbit-classic")[0]
	body := strings.Repeat("x", 256<<10)
	q.send(slices.Repeat([]string{body}, 80)...)
	g := rig.Start(t, config(exclusive, q)+"limits: {response_bytes: 1100000}\n")
	for range 5 {
		g.Get(q.path+"?values:80").Want(http.StatusBadRequest, "values:4 ")
	}
	if s := statusOf(t, g.Client, q.path); s.Holds > 16 || s.Custody > 0 {
		t.Errorf("reads that were refused left %+v", s)
	}
	wantValues(t, g.Client, q.path, body, body, body, body)
}

func TestARangeFarBehindTheHeadIsRefused(t *testing.T) {
	t.Parallel()
	q := newLegacies(t, "rabbit-classic")[0]
	channel := q.backend.AMQP(t)
	for range 20_010 {
		rig.Check(t, channel.Publish("", q.name, false, false, amqp.Publishing{}))
	}
	g := rig.Start(t, config(exclusive, q))
	testbroker.Eventually(t, "the count", func() bool { return g.QueueValues(q.path) == "0-20009" })
	g.CreateOn(rig.Embedded, "/target")
	g.Post("/target", fmt.Sprintf(`{"copy": "%s?values:20005-20006"}`, q.path)).Want(http.StatusBadRequest, "20000 at most")
	if s := statusOf(t, g.Client, q.path); s.Holds+s.Custody > 0 {
		t.Errorf("the refused copy left %+v", s)
	}
}
