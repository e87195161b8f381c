package migrate_test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"
	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

// tour goes once in each direction among the three brokers, and then to the others.
var tour = []string{rig.Rabbit, rig.LocalSQS, rig.NATS, rig.LocalSQS, rig.Rabbit, rig.NATS, rig.Fauxqs, rig.OldNATS, rig.Embedded}

// portrait is all that a migration must keep.
func portrait(c *rig.Client, path string) string {
	var fields struct {
		Headers [][]adapters.Header `json:"cdmigw_headers"`
	}
	c.Get(path + "?cdmigw_headers;values:100").Want(http.StatusOK).Decode(&fields)
	for _, headers := range fields.Headers {
		// AMQP and SQS keep no order among names.
		slices.SortFunc(headers, func(a, b adapters.Header) int { return strings.Compare(a.Name, b.Name) })
	}
	return fmt.Sprint(fields) + c.Get(path+"?objectID;objectName;parentURI;metadata:team;metadata:cdmi_acl;metadata:cdmi_ctime;queueValues;"+
		"mimetype;valuetransferencoding;cdmigw_group;cdmigw_designators;values:100").Want(http.StatusOK).Body
}

func TestEverythingIsKeptInEveryDirection(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, config(t, rig.All...))
	g.Put("/q", `{"metadata": {"cdmigw_backend": "nats", "team": "billing",
		"cdmi_acl": [{"acetype": "ALLOW", "identifier": "ana", "aceflags": "NO_FLAGS", "acemask": "READ_OBJECT"}]}}`).Want(http.StatusCreated)
	g.Enqueue("/q", rig.Numbered(0, 15)...)
	g.Delete("/q?values:3").Want(http.StatusNoContent)
	g.Enqueue("/q", "", "\x00\xff", "twin", "twin", "日本語")
	g.Post("/q", `{"value": [{"n": 12345678901234567890}], "valuetransferencoding": ["json"], "mimetype": ["application/json"], "cdmigw_group": "eu",
		"cdmigw_headers": [[{"name": "a", "type": "amqp.int32", "value": "7"}, {"name": "b", "type": "Number", "value": "1.5"},
		{"name": "c", "type": "binary", "value": "AP8="}, {"name": "d", "value": "text"}]]}`).Want(http.StatusNoContent)
	before := portrait(g.Client, "/q")
	wantText(t, before, `"3-20"`, "billing", "ana", "amqp.int32", `"eu"`)

	checksum := ""
	for _, to := range tour {
		m := migrate(t, g.Client, "/q", to)
		if m.Target.Count != 18 || checksum != "" && m.Target.Checksum != checksum {
			t.Fatalf("to %s: %+v, want 18 values and the checksum %s", to, m, checksum)
		}
		checksum = m.Target.Checksum
		if after := portrait(g.Client, "/q"); after != before {
			t.Fatalf("on %s the queue is\n%s\nand it was\n%s", to, after, before)
		}
		if on := g.Get("/q?metadata").Object().Item("cdmigw_backend"); on != to {
			t.Fatalf("the queue is on %s, want %s", on, to)
		}
	}
}

func TestLocksAndTheirHolesAreKept(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, config(t, rig.Three...))
	g.Create("/q")
	g.Enqueue("/q", rig.Numbered(0, 7)...)
	var locks []string
	for range 7 {
		locks = append(locks, g.Do(http.MethodPost, "/servicebus/q!(queue/head)", "").Want(http.StatusOK).Header.Get("X-MS-Message-Lock"))
	}
	complete := func(designator int) {
		request := rig.Must(http.NewRequest(http.MethodDelete, locks[designator], http.NoBody))(t)
		// This makes Go send the Content-Length that the protocol demands.
		request.TransferEncoding = []string{"identity"}
		response, err := g.HTTP.Do(request)
		rig.Check(t, err)
		if response.Body.Close(); response.StatusCode != http.StatusNoContent {
			t.Fatalf("completing value %d: %s", designator, response.Status)
		}
	}
	complete(6)
	for i, to := range []string{rig.Rabbit, rig.LocalSQS, rig.Embedded} {
		complete([]int{1, 4, 3}[i])
		migrate(t, g.Client, "/q", to)
	}
	g.Enqueue("/q", "v7")
	g.Get("/q?cdmigw_designators;values:9").Want(http.StatusOK, `["0","2","5","7"]`, `["v0","v2","v5","v7"]`)
}

func TestAnEmptyQueueKeepsItsNumbering(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, config(t, rig.Three...))
	g.Create("/q")
	for i, to := range []string{rig.Rabbit, rig.LocalSQS, rig.Embedded} {
		g.Enqueue("/q", "gone")
		g.Delete("/q?value").Want(http.StatusNoContent)
		migrate(t, g.Client, "/q", to)
		g.Enqueue("/q", "next")
		g.WantQueue("/q", fmt.Sprintf("%d-%[1]d", 2*i+1), "next")
		g.Delete("/q?value").Want(http.StatusNoContent)
	}
}

func TestNativeHeadersAndGroupsAreKept(t *testing.T) {
	t.Parallel()
	t.Run("sqs", func(t *testing.T) {
		b := rig.Shared(t, rig.LocalSQS)
		queue := b.Native(t).Create(rig.Unique("groups") + ".fifo")
		for i := range 6 {
			rig.Must(b.SQS().SendMessage(t.Context(), &sqs.SendMessageInput{
				QueueUrl: rig.QueueURL(t, b.SQS(), queue), MessageBody: new(fmt.Sprint("v", i)),
				MessageGroupId: new(fmt.Sprint("g", i%2)), MessageDeduplicationId: new(rand.Text()),
				MessageAttributes: map[string]types.MessageAttributeValue{"n": {DataType: new("Number"), StringValue: new("42")}},
			}))(t)
		}
		g := rig.Start(t, config(t, rig.Three...)+exposing(b.Name, queue, "shared"))
		migrate(t, g.Client, "/legacy", rig.Rabbit)
		var got struct {
			Groups []string `json:"cdmigw_group"`
			Values []string `json:"value"`
		}
		g.Get("/legacy?cdmigw_group;cdmigw_headers;values:9").Want(http.StatusOK, `{"name":"n","type":"Number","value":"42"}`).Decode(&got)
		byGroup := map[string][]string{}
		for i, value := range got.Values {
			byGroup[got.Groups[i]] = append(byGroup[got.Groups[i]], value)
		}
		rig.Equal(t, "group g0", byGroup["g0"], []string{"v0", "v2", "v4"})
		rig.Equal(t, "group g1", byGroup["g1"], []string{"v1", "v3", "v5"})
	})
	t.Run("rabbitmq", func(t *testing.T) {
		b := rig.Shared(t, rig.Rabbit)
		queue, channel := b.Native(t).Create(rig.Unique("typed")), b.AMQP(t)
		sent := amqp.Publishing{Body: []byte("x"), ContentType: "text/csv", CorrelationId: "c-1", Headers: amqp.Table{"n": int16(7), "ok": true}}
		rig.Must(channel.PublishWithDeferredConfirm("", queue, false, false, sent))(t).Wait()
		g := rig.Start(t, config(t, rig.Three...)+exposing(b.Name, queue, "shared"))
		for _, to := range []string{rig.LocalSQS, rig.Embedded, rig.Rabbit} {
			migrate(t, g.Client, "/legacy", to)
		}
		got, _, err := channel.Get(g.BrokerQueue("/legacy"), true)
		if err != nil || got.ContentType != "text/csv" || got.CorrelationId != "c-1" || got.Headers["n"] != int16(7) || got.Headers["ok"] != true {
			t.Fatalf("a native consumer got %+v, %v", got, err)
		}
	})
}
