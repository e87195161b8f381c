package rabbitmq

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// TestOnAPrivateNode has the cases that change a node's settings or stop it.
func TestOnAPrivateNode(t *testing.T) {
	tls := newCertificates(t)
	tlsPort := testbroker.FreePort(t)
	b := testbroker.StartRabbitMQ(t, fmt.Sprintf(`max_message_size = 4096
listeners.ssl.default = 127.0.0.1:%d
ssl_options.cacertfile = %s
ssl_options.certfile = %s
ssl_options.keyfile = %s
ssl_options.verify = verify_peer
ssl_options.fail_if_no_peer_cert = true`, tlsPort, tls.authority, tls.certificate, tls.key), tlsPort)

	t.Run("TLS", func(t *testing.T) { testTLS(t, tlsPort, tls) })
	t.Run("SizeLimit", func(t *testing.T) { testSizeLimit(t, b) })
	t.Run("Alarm", func(t *testing.T) { testAlarm(t, b) })
	t.Run("Permissions", func(t *testing.T) { testPermissions(t, b) })
	t.Run("Kill", func(t *testing.T) { testKill(t, b) })
	t.Run("ConsumerTimeout", func(t *testing.T) { testConsumerTimeout(t, b) })
}

func testSizeLimit(t *testing.T, b *testbroker.Broker) {
	q, _ := create(t, newDriver(t, Options{URL: b.URL}))
	large := adapters.Message{Body: make([]byte, 4097)}
	check(t, q.Check(large))
	n, err := q.Publish(t.Context(), append(numbered(0, 50), large, adapters.Message{}))
	if n != 50 || !errors.Is(err, adapters.ErrTooLarge) || errors.Is(err, adapters.ErrUnconfirmed) {
		t.Fatalf("Publish = %d, %v", n, err)
	}
	wantError(t, q.Check(large), adapters.ErrTooLarge)
	publish(t, q, adapters.Message{Body: make([]byte, 4096)})
	awaitDepth(t, q, 51)
}

func testAlarm(t *testing.T, b *testbroker.Broker) {
	d := newDriver(t, Options{URL: b.URL})
	q, _ := create(t, d)
	publish(t, q, numbered(0, 3)...)
	b.Ctl(t, "set_vm_memory_high_watermark", "0")
	testbroker.Eventually(t, "a refusal before sending", func() bool {
		_, err := q.Publish(t.Context(), numbered(3, 1))
		return errors.Is(err, adapters.ErrUnavailable) && !errors.Is(err, adapters.ErrUnconfirmed)
	})
	wantWarnings(t, d, adapters.Ref{}, "alarm", "management URL")
	check(t, q.Ack(t.Context(), receipts(receive(t, q, 3))))

	b.Ctl(t, "set_vm_memory_high_watermark", "0.4")
	testbroker.Eventually(t, "the alarm to end", func() bool {
		_, err := q.Publish(t.Context(), numbered(4, 1))
		return err == nil
	})
}

func testPermissions(t *testing.T, b *testbroker.Broker) {
	b.Ctl(t, "add_user", "porter", "s3cret")
	b.Ctl(t, "set_permissions", "porter", `^cdmigw\.`, `^amq\.default$`, `^cdmigw\.`)
	d := newDriver(t, Options{URL: strings.Replace(b.URL, "guest:guest", "porter:s3cret", 1)})
	q, name := create(t, d)
	publish(t, q, numbered(0, 1)...)
	check(t, q.Ack(t.Context(), receipts(receive(t, q, 1))))
	check(t, d.Delete(t.Context(), name))
	err := d.Create(t.Context(), "other")
	if !errors.Is(err, adapters.ErrDenied) || strings.Contains(err.Error(), "porter") {
		t.Errorf("Create = %v, want a denial without the user's name", err)
	}

	q, _ = create(t, d)
	b.Ctl(t, "set_permissions", "porter", `^cdmigw\.`, `^$`, `^cdmigw\.`)
	for ch := d.broker.publishers.takeIdle(); ch != nil; ch = d.broker.publishers.takeIdle() {
		ch.close() // A channel remembers the permissions that it has used.
	}
	if n, err := q.Publish(t.Context(), numbered(0, 2)); n != 0 || !errors.Is(err, adapters.ErrDenied) ||
		errors.Is(err, adapters.ErrUnconfirmed) {
		t.Errorf("Publish = %d, %v", n, err)
	}
}

func testConsumerTimeout(t *testing.T, b *testbroker.Broker) {
	b.Ctl(t, "eval", "application:set_env(rabbit, consumer_timeout, 300), application:set_env(rabbit, channel_tick_interval, 100).")
	d := newDriver(t, Options{URL: b.URL})
	q, name := create(t, d)
	publish(t, q, numbered(0, 2)...)
	held := receive(t, q, 2)
	awaitLost(t, q)
	wantError(t, q.Ack(t.Context(), receipts(held)), adapters.ErrUnavailable)
	awaitDepth(t, open(t, d, adapters.Ref{Queue: name}), 2)
}

func testKill(t *testing.T, b *testbroker.Broker) {
	d := newDriver(t, Options{URL: b.URL})
	q, name := create(t, d)
	publish(t, q, numbered(0, 10)...)
	receive(t, q, 4)
	// The node would forget a queue this new; see Limits in the package comment.
	b.Ctl(t, "eval", "ok = dets:sync(ra_directory_reverse).")
	b.Restart(t)
	awaitLost(t, q)
	awaitDepth(t, q, 10)
	wantNumbered(t, receive(t, open(t, d, adapters.Ref{Queue: name}), 10), 0)
}
