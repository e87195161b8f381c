package sqs

import (
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"

	"github.com/cdmigw/cdmigw/adapters"
)

const (
	typeAttribute        = "Content-Type"
	foreignTypeAttribute = "contentType"
	bodyAttribute        = "cdmigw-body"
	stampAttribute       = "cdmigw"

	base64Form  = "base64"
	emptyForm   = "empty"
	placeholder = "(empty)"
)

// format turns messages into what one queue takes, and back.
type format struct {
	fifo bool
	// group is the default message group, and the only one unless manyGroups.
	group      string
	manyGroups bool
	sizeLimit  int
}

// layout is a message as SQS will hold it, but for the body, which Check need not copy.
type layout struct {
	attributes attributes
	group      string
	size       int
}

func (f format) check(m adapters.Message) error {
	m.ID = strings.Repeat("0", adapters.MaxIDLength)
	_, err := f.layOut(m)
	return err
}

func (f format) layOut(m adapters.Message) (layout, error) {
	l := layout{attributes: attributes{}, group: f.group, size: len(m.Body)}
	switch {
	case len(m.Body) == 0:
		l.attributes.setText(bodyAttribute, emptyForm)
		l.size = len(placeholder)
	case !validText(m.Body):
		l.attributes.setText(bodyAttribute, base64Form)
		l.size = base64.StdEncoding.EncodedLen(len(m.Body))
	}

	s := stamp{id: m.ID, encoding: m.Encoding}
	if validValue(m.MediaType) {
		l.attributes.setText(typeAttribute, m.MediaType)
	} else {
		s.mediaType = m.MediaType
	}
	// The default group reads back as empty, so naming it takes the stamp too.
	if f.manyGroups && validGroup(m.Group) && m.Group != f.group {
		l.group = m.Group
	} else {
		s.group = m.Group
	}

	room := mostAttributes - len(l.attributes)
	native, spilled := splitHeaders(m, room)
	if s.headers = spilled; !s.empty() {
		if len(native) == room {
			native, s.headers = splitHeaders(m, room-1)
		}
		l.attributes.setText(stampAttribute, s.String())
	}
	maps.Copy(l.attributes, native)

	if l.size += l.attributes.size(); l.size > f.sizeLimit {
		return l, fmt.Errorf("%w: it takes %d bytes in SQS, with its attributes and any base64, and the queue's limit is %d",
			adapters.ErrTooLarge, l.size, f.sizeLimit)
	}
	return l, nil
}

// splitHeaders makes attributes of up to room headers. Only the first header of a
// name can be one, so that reading the attributes first keeps the values in order.
func splitHeaders(m adapters.Message, room int) (native attributes, spilled []adapters.Header) {
	if len(m.Headers) == 0 {
		return nil, nil
	}
	native = attributes{}
	taken := map[string]bool{
		typeAttribute: true, bodyAttribute: true, stampAttribute: true, foreignTypeAttribute: m.MediaType == "",
	}
	for _, h := range m.Headers {
		if v, ok := toAttribute(h); ok && !taken[h.Name] && len(native) < room {
			native[h.Name] = v
		} else {
			spilled = append(spilled, h)
		}
		taken[h.Name] = true
	}
	return native, spilled
}

func (f format) encode(m adapters.Message, l layout) types.SendMessageBatchRequestEntry {
	entry := types.SendMessageBatchRequestEntry{}
	if len(l.attributes) > 0 {
		entry.MessageAttributes = l.attributes
	}
	switch l.attributes.text(bodyAttribute) {
	case emptyForm:
		entry.MessageBody = aws.String(placeholder)
	case base64Form:
		entry.MessageBody = aws.String(base64.StdEncoding.EncodeToString(m.Body))
	default:
		entry.MessageBody = aws.String(string(m.Body))
	}
	if f.fifo {
		entry.MessageGroupId, entry.MessageDeduplicationId = &l.group, &m.ID
		// Deduplication by content would drop one of two identical bodies.
		if m.ID == "" {
			entry.MessageDeduplicationId = aws.String(rand.Text())
		}
	}
	return entry
}

// decode cannot fail, since one unreadable message would block those behind it.
func (f format) decode(received types.Message) adapters.Message {
	rest := attributes(maps.Clone(received.MessageAttributes))
	body, decoded := decodeBody(aws.ToString(received.Body), rest.text(bodyAttribute))
	if decoded {
		delete(rest, bodyAttribute)
	}
	s, stamped := parseStamp(rest.text(stampAttribute))
	if stamped {
		delete(rest, stampAttribute)
	}
	m := adapters.Message{
		ID: s.id, Body: body, Encoding: s.encoding, Group: s.group,
		MediaType: cmp.Or(rest.text(typeAttribute), s.mediaType, rest.text(foreignTypeAttribute)),
	}
	if rest.text(typeAttribute) != "" {
		delete(rest, typeAttribute)
	}
	if group := received.Attributes["MessageGroupId"]; m.Group == "" && group != f.group {
		m.Group = group
	}
	for _, name := range slices.Sorted(maps.Keys(rest)) {
		m.Headers = append(m.Headers, toHeader(name, rest[name]))
	}
	m.Headers = append(m.Headers, s.headers...)
	return m
}

func decodeBody(body, form string) (plain []byte, decoded bool) {
	if form == emptyForm && body == placeholder {
		return []byte{}, true
	}
	if form == base64Form {
		if plain, err := base64.StdEncoding.DecodeString(body); err == nil {
			return plain, true
		}
	}
	return []byte(body), false
}
