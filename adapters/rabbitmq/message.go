package rabbitmq

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/adapters/internal/overflow"
)

const (
	headerID        = "cdmigw-id"
	headerEncoding  = "cdmigw-encoding"
	headerGroup     = "cdmigw-group"
	headerMediaType = "cdmigw-type"
	headerPacked    = "cdmigw-headers"

	// maxEntries keeps a header table well under maxItems, whatever the broker adds.
	maxEntries = maxItems / 2
)

func validID(id string) bool {
	return len(id) <= adapters.MaxIDLength && strings.Trim(id, "0123456789abcdefghijklmnopqrstuvwxyz-") == ""
}

func validEncoding(encoding string) bool {
	return encoding == "" || encoding == "utf-8" || encoding == "base64" || encoding == "json"
}

func encode(m adapters.Message, priorityReorders bool) (amqp.Publishing, error) {
	p := amqp.Publishing{Body: m.Body, DeliveryMode: amqp.Persistent, Headers: amqp.Table{}}
	if !validID(m.ID) || !validEncoding(m.Encoding) {
		return p, fmt.Errorf("%w: the message's ID or encoding is malformed", adapters.ErrRefused)
	}
	set := func(name, value string) {
		if value != "" {
			p.Headers[name] = value
		}
	}
	set(headerPacked, overflow.Encode(placeHeaders(&p, m.Headers, priorityReorders)))
	set(headerID, m.ID)
	set(headerEncoding, m.Encoding)
	set(headerGroup, m.Group)
	if len(m.MediaType) <= maxShortString {
		p.ContentType = m.MediaType
	} else {
		set(headerMediaType, m.MediaType)
	}
	return p, nil
}

// placeHeaders sets the headers that can travel natively, and returns the rest.
func placeHeaders(p *amqp.Publishing, headers []adapters.Header, priorityReorders bool) (packed []adapters.Header) {
	uses := map[string]int{}
	for _, h := range headers {
		uses[h.Name]++
	}
	for _, h := range headers {
		// All values of a repeated name are packed, which keeps their order.
		if uses[h.Name] == 1 && len(p.Headers) < maxEntries {
			if isProperty(h.Name) && setProperty(p, h, priorityReorders) {
				continue
			}
			if name, value, ok := toEntry(h); ok {
				p.Headers[name] = value
				continue
			}
		}
		if _, shown := p.Headers[h.Name]; !shown && showsAsText(h) && len(p.Headers) < maxEntries {
			p.Headers[h.Name] = h.Value
		}
		packed = append(packed, h)
	}
	return packed
}

// decode reads any message. It takes the driver's own headers out of d.Headers.
func decode(d *amqp.Delivery) adapters.Message {
	recoverUnreadable(d)
	take := func(name string, valid func(string) bool) string {
		text, _ := d.Headers[name].(string)
		if text == "" || !valid(text) {
			return ""
		}
		delete(d.Headers, name)
		return text
	}
	m := adapters.Message{
		ID:        take(headerID, validID),
		Body:      d.Body,
		MediaType: d.ContentType,
		Encoding:  take(headerEncoding, validEncoding),
		Group:     take(headerGroup, func(string) bool { return true }),
		Headers:   propertyHeaders(d),
	}
	if m.MediaType == "" {
		m.MediaType = take(headerMediaType, func(text string) bool { return len(text) > maxShortString })
	}

	var packed []adapters.Header
	take(headerPacked, func(text string) bool {
		var err error
		packed, err = overflow.Decode(text)
		return err == nil
	})
	for _, h := range packed {
		if text, isText := d.Headers[h.Name].(string); isText && text == h.Value && showsAsText(h) {
			delete(d.Headers, h.Name)
		}
	}
	for _, name := range deliveryHeaders {
		delete(d.Headers, name)
	}
	if len(d.Headers) > 0 {
		for _, name := range slices.Sorted(maps.Keys(d.Headers)) {
			m.Headers = append(m.Headers, toHeader(name, d.Headers[name]))
		}
	}
	m.Headers = append(m.Headers, packed...)
	return m
}
