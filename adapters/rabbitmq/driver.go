package rabbitmq

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strings"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/cdmigw/cdmigw/adapters"
)

// endlessDeliveries is the delivery limit that stands for none; see Settings.
const endlessDeliveries = math.MaxInt32

type driver struct {
	options    Options
	broker     *broker
	management *management // nil without a ManagementURL
}

// New returns a driver that connects in the background. It fails only for bad options.
func New(o Options) (adapters.Driver, error) {
	uri, err := o.complete()
	if err != nil {
		return nil, err
	}
	d := &driver{options: o}
	if o.ManagementURL != "" {
		if d.management, err = newManagement(o.ManagementURL, uri); err != nil {
			return nil, err
		}
	}
	d.broker = newBroker(o, cmp.Or(time.Duration(max(uri.ConnectionTimeout, 0))*time.Millisecond, dialTimeout))
	return d, nil
}

func (d *driver) QueueName(slug, unique string) string {
	if slug == "" {
		return "cdmigw." + unique
	}
	return "cdmigw." + slug + "." + unique
}

// checkName refuses the names that would reach a different queue: the library
// cuts a long one, the broker strips line ends, and none means the latest declared.
func checkName(queue string) error {
	if queue == "" || len(queue) > maxShortString || strings.ContainsAny(queue, "\r\n") {
		return fmt.Errorf("%w: a RabbitMQ queue's name has 1 to %d bytes and no line break",
			adapters.ErrRefused, maxShortString)
	}
	return nil
}

func (d *driver) Create(ctx context.Context, queue string) error {
	if err := checkName(queue); err != nil {
		return err
	}
	arguments := amqp.Table{"x-queue-type": d.options.QueueType, "x-overflow": "reject-publish"}
	if d.options.QueueType == typeQuorum {
		arguments["x-delivery-limit"] = int32(endlessDeliveries)
	}
	return d.broker.tell(ctx, func(ch *channel) error {
		_, err := ch.QueueDeclare(queue, true, false, false, false, arguments)
		if brokerSays(err, "inequivalent arg 'x-") {
			return nil // It was made while QueueType was the other one.
		}
		return err
	})
}

func (d *driver) Delete(ctx context.Context, queue string) error {
	if err := checkName(queue); err != nil {
		return err
	}
	err := d.broker.tell(ctx, func(ch *channel) error {
		_, err := ch.QueueDelete(queue, false, false, false)
		return err
	})
	if errors.Is(err, adapters.ErrNoQueue) {
		return nil
	}
	return err
}

func (d *driver) Open(ctx context.Context, ref adapters.Ref) (adapters.Queue, error) {
	if _, err := d.find(ctx, ref); err != nil {
		return nil, err
	}
	return newQueue(d, ref), nil
}

// find checks that a queue exists and is no stream. It returns the type of a
// foreign queue, if the broker tells it.
func (d *driver) find(ctx context.Context, ref adapters.Ref) (string, error) {
	if err := checkName(ref.Queue); err != nil {
		return "", err
	}
	queueType, err := ask(ctx, d.broker, func(ch *channel) (string, error) {
		if _, err := ch.look(ref.Queue); err != nil || !ref.Foreign {
			return "", err
		}
		return probeType(ch, ref.Queue), nil
	})
	if queueType == typeStream {
		return "", fmt.Errorf("%w: %q is a RabbitMQ stream, from which no message can be deleted; "+
			"use a classic or quorum queue", adapters.ErrRefused, ref.Queue)
	}
	return queueType, err
}

var namedType = regexp.MustCompile(`of queue type rabbit_(\w+)_queue$`)

// probeType learns a queue's type, which AMQP has no request for, from the refusal
// of a consumer whose arguments suit no type. It uses up the channel. Brokers that
// might accept that consumer, and give it messages, are not asked.
func probeType(ch *channel, queue string) string {
	if !ch.conn.atLeast(3, 10, 8) {
		return ""
	}
	defer ch.close()
	err := ch.call(func() error {
		_, err := ch.Consume(queue, "cdmigw-type-probe", false, false, false, false,
			amqp.Table{"x-stream-offset": "next", "x-priority": int32(0)})
		return err
	})
	if native, ok := errors.AsType[*amqp.Error](err); ok {
		if match := namedType.FindStringSubmatch(native.Reason); match != nil {
			return match[1]
		}
	}
	return ""
}

func (d *driver) List(ctx context.Context, prefix string) ([]string, error) {
	if d.management == nil {
		return nil, fmt.Errorf("%w: RabbitMQ lists queues only through its management API; set the management URL",
			errors.ErrUnsupported)
	}
	return d.management.list(ctx, prefix)
}

func (d *driver) Traits() adapters.Traits { return adapters.Traits{HoldLimit: d.options.HoldLimit} }

func (d *driver) Check(m adapters.Message) error {
	_, err := d.prepare(m, false)
	return err
}

// prepare encodes a message, or says why the broker would not take it.
func (d *driver) prepare(m adapters.Message, foreign bool) (amqp.Publishing, error) {
	priorityReorders := !foreign && d.broker.limits.quorumPriorities.Load()
	p, err := encode(m, priorityReorders)
	if err != nil {
		return p, err
	}
	return p, d.broker.limits.check(p)
}

func (d *driver) Close() error {
	d.broker.close()
	if d.management != nil {
		d.management.client.CloseIdleConnections()
	}
	return nil
}
