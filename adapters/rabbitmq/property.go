package rabbitmq

import (
	"slices"
	"strconv"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/cdmigw/cdmigw/adapters"
)

const (
	propertyPriority  = "amqp.priority"
	propertyTimestamp = "amqp.timestamp"
	// The broker would drop the message after this time.
	propertyExpiration = "amqp.expiration"
	// The broker refuses a message that names a user other than its publisher.
	propertyUserID  = "amqp.user-id"
	propertyReplyTo = "amqp.reply-to"

	// The broker closes the channel at this reply-to, unless it also consumes the replies.
	directReplyTo = "amq.rabbitmq.reply-to"
)

type textProperty struct {
	name string
	in   func(*amqp.Publishing) *string
}

// textProperties are the ones that the driver publishes as they came.
var textProperties = []textProperty{
	{"amqp.app-id", func(p *amqp.Publishing) *string { return &p.AppId }},
	{"amqp.content-encoding", func(p *amqp.Publishing) *string { return &p.ContentEncoding }},
	{"amqp.correlation-id", func(p *amqp.Publishing) *string { return &p.CorrelationId }},
	{"amqp.message-id", func(p *amqp.Publishing) *string { return &p.MessageId }},
	{propertyReplyTo, func(p *amqp.Publishing) *string { return &p.ReplyTo }},
	{"amqp.type", func(p *amqp.Publishing) *string { return &p.Type }},
}

func isProperty(name string) bool {
	switch name {
	case propertyPriority, propertyTimestamp, propertyExpiration, propertyUserID:
		return true
	}
	return slices.ContainsFunc(textProperties, func(p textProperty) bool { return p.name == name })
}

// propertyHeaders returns the properties that a delivery has, but for its content type.
func propertyHeaders(d *amqp.Delivery) (headers []adapters.Header) {
	add := func(name, value string) {
		if value != "" {
			headers = append(headers, propertyHeader(name, value))
		}
	}
	p := amqp.Publishing{
		AppId: d.AppId, ContentEncoding: d.ContentEncoding, CorrelationId: d.CorrelationId,
		MessageId: d.MessageId, ReplyTo: d.ReplyTo, Type: d.Type,
	}
	for _, property := range textProperties {
		add(property.name, *property.in(&p))
	}
	add(propertyExpiration, d.Expiration)
	add(propertyUserID, d.UserId)
	if d.Priority != 0 {
		add(propertyPriority, strconv.Itoa(int(d.Priority)))
	}
	if !d.Timestamp.IsZero() {
		add(propertyTimestamp, strconv.FormatInt(d.Timestamp.Unix(), 10))
	}
	return headers
}

func propertyHeader(name, value string) adapters.Header {
	f := toField(value)
	return adapters.Header{Name: name, Type: f.Type, Value: f.Value}
}

// setProperty reports whether h is a property that will come back equal, and sets it.
func setProperty(p *amqp.Publishing, h adapters.Header, priorityReorders bool) bool {
	value, _ := field{Type: h.Type, Value: h.Value}.scalar()
	text, _ := value.(string)
	if text == "" || len(text) > maxShortString || propertyHeader(h.Name, text) != h ||
		h.Name == propertyReplyTo && text == directReplyTo {
		return false
	}
	for _, property := range textProperties {
		if property.name == h.Name {
			*property.in(p) = text
			return true
		}
	}
	number, err := strconv.ParseInt(text, 10, 64)
	switch {
	case err != nil || number < 0 || strconv.FormatInt(number, 10) != text:
		return false
	case h.Name == propertyTimestamp:
		p.Timestamp = time.Unix(number, 0)
		return true
	case h.Name == propertyPriority && number > 0 && number <= 255 && !priorityReorders:
		p.Priority = uint8(number)
		return true
	}
	return false
}
