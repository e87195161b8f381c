package rabbitmq

import (
	"context"
	"encoding/json"
	"fmt"
	"net/url"
	"time"

	"github.com/cdmigw/cdmigw/adapters"
)

// defaultConsumerTimeout is the broker's. No API shows the configured one.
const defaultConsumerTimeout = 30 * time.Minute

func (d *driver) Inspect(ctx context.Context, ref adapters.Ref) ([]string, error) {
	version4, err := ask(ctx, d.broker, func(ch *channel) (bool, error) {
		return ch.conn.atLeast(4, 0, 0), ch.roundTrip()
	})
	if err != nil {
		return nil, err
	}
	if ref.Queue == "" {
		return d.inspectBroker(ctx), nil
	}
	queueType, err := d.find(ctx, ref)
	if err != nil {
		return nil, err
	}
	unseen := "Without a management URL the gateway cannot see this queue's arguments and policies, " +
		"such as a delivery limit, a TTL or a length limit."
	if d.management != nil {
		details, err := get[queueDetails](ctx, d.management, "/"+url.PathEscape(ref.Queue))
		if err == nil {
			return details.warnings(version4, d.options.HoldLimit), nil
		}
		unseen = fmt.Sprintf("The gateway cannot see this queue's arguments and policies: %v.", err)
	}
	if version4 && queueType == typeQuorum {
		return []string{unseen, "Unless those say otherwise, this quorum queue drops a message after 20 deliveries."}, nil
	}
	return []string{unseen}, nil
}

func (d *driver) inspectBroker(ctx context.Context) (warnings []string) {
	if err := d.broker.blocked(); err != nil {
		warnings = append(warnings, fmt.Sprintf("A resource alarm is on: %v.", err))
	}
	if d.options.HoldLimit >= defaultConsumerTimeout {
		warnings = append(warnings, fmt.Sprintf("The hold limit of %v is safe only if the broker's consumer_timeout, "+
			"%v by default, is longer.", d.options.HoldLimit, defaultConsumerTimeout))
	}
	if d.management == nil {
		return append(warnings, "Without a management URL the gateway cannot list queues or see policies.")
	}
	if _, err := get[queuePage](ctx, d.management, "?page=1&page_size=1&columns=name&disable_stats=true"); err != nil {
		warnings = append(warnings, fmt.Sprintf("The gateway cannot list queues or see policies: %v.", err))
	}
	return warnings
}

// queueDetails is the management API's account of a queue.
type queueDetails struct {
	Type       string   `json:"type"`
	Durable    bool     `json:"durable"`
	AutoDelete bool     `json:"auto_delete"`
	Arguments  settings `json:"arguments"`
	// Policy is nil until the broker has gathered the queue's first statistics.
	Policy settings `json:"effective_policy_definition"`
}

type settings map[string]json.RawMessage

// UnmarshalJSON accepts the empty list that the API writes for an empty object.
func (s *settings) UnmarshalJSON(text []byte) error {
	*s = settings{}
	if text[0] != '{' {
		return nil
	}
	return json.Unmarshal(text, (*map[string]json.RawMessage)(s))
}

// number returns the lower of a setting's argument and policy. A negative one,
// which switches the setting off, yields to the other.
func (q queueDetails) number(name string) (value int64, set bool) {
	for _, text := range []json.RawMessage{q.Arguments["x-"+name], q.Policy[name]} {
		var n int64
		if json.Unmarshal(text, &n) == nil && (!set || value < 0 || n >= 0 && n < value) {
			value, set = n, true
		}
	}
	return value, set
}

// dropsHead reports whether a full queue may drop its oldest messages. Versions
// differ on whether the argument or the policy decides.
func (q queueDetails) dropsHead() bool {
	argument, policy := string(q.Arguments["x-overflow"]), string(q.Policy["overflow"])
	return argument+policy == "" || argument == `"drop-head"` || policy == `"drop-head"`
}

func (q queueDetails) warnings(version4 bool, holdLimit time.Duration) (warnings []string) {
	warn := func(applies bool, format string, args ...any) {
		if applies {
			warnings = append(warnings, fmt.Sprintf(format, args...))
		}
	}
	duration := func(name string) (time.Duration, bool) {
		n, set := q.number(name)
		return time.Duration(n) * time.Millisecond, set
	}
	warn(q.Policy == nil, "The management API shows no policies for this queue: it is new, or statistics are off.")
	warn(!q.Durable, "The queue is not durable, so a restart of the broker deletes it with its messages.")
	warn(q.AutoDelete, "The queue is auto-delete, so the broker deletes it with its messages when the gateway "+
		"has read from it and no other consumer is attached.")

	limit, set := q.number("delivery-limit")
	if !set && version4 {
		limit, set = 20, true
	}
	warn(q.Type == typeQuorum && set && limit >= 0 && limit < endlessDeliveries, "The queue has a delivery limit of %d, "+
		"so it drops or dead-letters a message that is released, or held through a restart, more often.", limit)
	warn(q.Type == typeQuorum && (!set || limit < 0),
		"The queue has no delivery limit, so a released message goes to its back.")

	ttl, set := duration("message-ttl")
	warn(set, "The queue has a message TTL, so unread messages expire after %v.", ttl)
	expires, set := duration("expires")
	warn(set, "The queue expires with its messages after %v without use, and holding a message is not use.", expires)
	for _, name := range []string{"max-length", "max-length-bytes"} {
		length, set := q.number(name)
		warn(set && q.dropsHead(), "The queue has a %s of %d with drop-head, so it drops its oldest messages when full; "+
			"set overflow to reject-publish.", name, length)
	}
	priorities, _ := q.number("max-priority")
	warn(priorities > 0, "The queue has priorities, so messages do not leave in the order they came.")
	warn(string(q.Arguments["x-single-active-consumer"]) == "true",
		"The queue has a single active consumer, so the gateway reads nothing while a native consumer is attached.")
	timeout, set := duration("consumer-timeout")
	warn(set && timeout <= holdLimit, "The queue's consumer timeout of %v is not above the hold limit of %v, "+
		"so the broker can take back held messages; lower the hold limit.", timeout, holdLimit)
	return warnings
}
