package rabbitmq

import (
	"os"
	"testing"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/adapters/internal/drivertest"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestMain(m *testing.M) { os.Exit(testbroker.Main(m)) }

func TestContract(t *testing.T) {
	forEachType(t, func(t *testing.T, queueType string) {
		b := testbroker.RabbitMQ(t)
		drivertest.Run(t, drivertest.Harness{
			URL: b.URL,
			New: func(t *testing.T, url string) adapters.Driver {
				o := Options{URL: url, QueueType: queueType, MaxMessageBytes: 1 << 20}
				if url == b.URL {
					o.ManagementURL = b.ManagementURL
				}
				d, err := New(o)
				check(t, err)
				return d
			},
			Publish: func(t *testing.T, queue string, m drivertest.Native) {
				p := amqp.Publishing{Body: m.Body, Headers: amqp.Table{}}
				for name, value := range m.Headers {
					p.Headers[name] = value
				}
				connect(t, b.URL).publish(queue, p)
			},
			Read: func(t *testing.T, queue string) drivertest.Native {
				d := connect(t, b.URL).get(queue)
				m := drivertest.Native{Body: d.Body, Headers: map[string]string{}}
				for name, value := range d.Headers {
					if text, ok := value.(string); ok {
						m.Headers[name] = text
					}
				}
				return m
			},
			CreateForeign: func(t *testing.T, queue string) {
				connect(t, b.URL).declareNamed(queue, amqp.Table{"x-queue-type": queueType})
			},
			SizeLimit:       1 << 20,
			ChecksPasswords: true,
		})
	})
}
