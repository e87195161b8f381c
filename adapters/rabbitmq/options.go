package rabbitmq

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"
)

const (
	typeQuorum  = "quorum"
	typeClassic = "classic"
	typeStream  = "stream"
)

// Options configure a driver. Only URL is required.
type Options struct {
	// URL is amqp://user:password@host:port/vhost, or the same with amqps. Its query
	// may set cacertfile, certfile, keyfile, server_name_indication, auth_mechanism,
	// heartbeat, connection_timeout and channel_max.
	URL string
	// ManagementURL is the root of the management plugin, as in http://host:15672.
	// It lets List work and Inspect see policies. Without credentials of its own it
	// uses those of URL.
	ManagementURL string
	// QueueType is what Create makes: "quorum", the default, or "classic".
	QueueType string
	// HoldLimit must be below the broker's consumer_timeout. The default is 20 minutes.
	HoldLimit time.Duration
	// MaxMessageBytes should be the broker's max_message_size. The default is 16 MiB.
	MaxMessageBytes int
	// Logger hears when the broker goes away and comes back. Nil discards that.
	Logger *slog.Logger
}

// complete checks the options and fills in their defaults.
func (o *Options) complete() (amqp.URI, error) {
	o.QueueType = cmp.Or(o.QueueType, typeQuorum)
	o.HoldLimit = cmp.Or(o.HoldLimit, 20*time.Minute)
	o.MaxMessageBytes = cmp.Or(o.MaxMessageBytes, 16<<20)
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))

	uri, err := amqp.ParseURI(o.URL)
	switch {
	case err != nil:
		// The parser's error quotes the URL, password and all.
		return uri, errors.New("the RabbitMQ URL is not valid: write amqp://user:password@host:5672/vhost " +
			"or amqps://..., with special characters percent-encoded and whole numbers for heartbeat, " +
			"connection_timeout and channel_max")
	case uri.Scheme != "amqps" && uri.CACertFile+uri.CertFile+uri.KeyFile != "":
		return uri, errors.New("the RabbitMQ URL names certificate files but would not use TLS: start it with amqps://")
	case (uri.CertFile == "") != (uri.KeyFile == ""):
		return uri, errors.New("the RabbitMQ URL has only one of certfile and keyfile: give both")
	case o.QueueType != typeQuorum && o.QueueType != typeClassic:
		return uri, fmt.Errorf("the queue type %q is not supported: use quorum or classic", o.QueueType)
	case o.HoldLimit < 0:
		return uri, errors.New("the hold limit is negative: give a time below the broker's consumer_timeout")
	case o.MaxMessageBytes < 0:
		return uri, errors.New("the largest message size is negative: give the broker's max_message_size")
	}
	return uri, nil
}
