package operate_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

const traceparent = "00-5d1c0a7e93b84f26a1c07e4b9d3f8261-7a3e51c9d2b04f68-01"

// nativeTrace reads the oldest message's trace context as a broker's own client does.
func nativeTrace(t *testing.T, b rig.Backend, queue string) string {
	switch b.Driver {
	case "jetstream":
		stream := rig.Must(b.JetStream(t).Stream(t.Context(), queue))(t)
		return rig.Must(stream.GetMsg(t.Context(), stream.CachedInfo().State.FirstSeq))(t).Header.Get("traceparent")
	case "rabbitmq":
		message, _, err := b.AMQP(t).Get(queue, true)
		rig.Check(t, err)
		return fmt.Sprint(message.Headers["traceparent"])
	}
	client := b.SQS()
	received := rig.Must(client.ReceiveMessage(t.Context(), &sqs.ReceiveMessageInput{
		QueueUrl: rig.QueueURL(t, client, queue), MessageAttributeNames: []string{"All"}, MaxNumberOfMessages: 1, WaitTimeSeconds: 10,
	}))(t)
	return aws.ToString(received.Messages[0].MessageAttributes["traceparent"].StringValue)
}

func TestTraceContextTravelsWithTheValue(t *testing.T) {
	t.Parallel()
	rig.Each(t, []string{rig.NATS, rig.Rabbit, rig.LocalSQS}, func(t *testing.T, b rig.Backend) {
		g := rig.Start(t, rig.Config(b))
		traced := g.With(t, "Traceparent: "+traceparent)
		for name, send := range map[string]func(path string){
			"cdmi": func(path string) { traced.Enqueue(path, "a") },
			"headers": func(path string) {
				traced.Post(path, `{"value": ["a"], "cdmigw_headers": [[{"name": "k", "value": "v"}]]}`).Want(http.StatusNoContent)
			},
			"bus": func(path string) { traced.Do(http.MethodPost, "/servicebus"+path, "a").Want(http.StatusAccepted) },
		} {
			path, native := "/"+name, "/native-"+name
			for _, queue := range []string{path, native} {
				g.Create(queue)
				send(queue)
			}
			rig.Equal(t, "what readers get of a value sent by "+name, []string{
				g.Get(path).Want(http.StatusOK).Header.Get("Traceparent"),
				g.Delete("/servicebus" + path + "!(queue/head)").Want(http.StatusOK).Header.Get("Traceparent"),
				nativeTrace(t, b, g.BrokerQueue(native)),
			}, []string{traceparent, traceparent, traceparent})
		}

		g.With(t, "Traceparent: malformed").Enqueue("/cdmi", "b")
		if got := g.Get("/cdmi").Want(http.StatusOK).Header.Get("Traceparent"); got != "" {
			t.Errorf("a malformed trace context came back as %q", got)
		}
	})
}

func TestTracestateIsStoredWholeOrNotAtAll(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "")
	g.Create("/q")
	for want, lines := range map[string][]string{"a=1,b=2": {"a=1", "b=2"}, "": {"a=\xff"}} {
		request := rig.Must(http.NewRequestWithContext(t.Context(), http.MethodPost, g.URL+"/servicebus/q", nil))(t)
		request.Header = http.Header{"Traceparent": {traceparent}, "Tracestate": lines}
		response, err := g.HTTP.Do(request)
		rig.Check(t, err)
		rig.Check(t, response.Body.Close())
		if got := g.Delete("/servicebus/q!(queue/head)").Want(http.StatusOK).Header.Get("Tracestate"); got != want {
			t.Errorf("the tracestate %q came back as %q", lines, got)
		}
	}
}
