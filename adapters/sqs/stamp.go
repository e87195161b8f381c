package sqs

import (
	"slices"
	"strings"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/adapters/internal/overflow"
)

// headerPrefix tells the application's headers from the stamp's own items.
const headerPrefix = "h."

// stamp is the cdmigw attribute. One attribute holds all of it, which leaves most
// of SQS's ten to the application.
type stamp struct {
	id, encoding, group, mediaType string
	headers                        []adapters.Header
}

func (s stamp) empty() bool {
	return s.id == "" && s.encoding == "" && s.group == "" && s.mediaType == "" && len(s.headers) == 0
}

func (s stamp) String() string {
	items := slices.DeleteFunc([]adapters.Header{
		{Name: "id", Value: s.id},
		{Name: "encoding", Value: s.encoding},
		{Name: "group", Value: s.group},
		{Name: "type", Value: s.mediaType},
	}, func(item adapters.Header) bool { return item.Value == "" })
	for _, h := range s.headers {
		h.Name = headerPrefix + h.Name
		items = append(items, h)
	}
	return overflow.Encode(items)
}

// parseStamp accepts only what String writes for a valid message.
func parseStamp(text string) (stamp, bool) {
	items, err := overflow.Decode(text)
	if err != nil || len(items) == 0 {
		return stamp{}, false
	}
	var s stamp
	for _, item := range items {
		switch item.Name {
		case "id":
			s.id = item.Value
		case "encoding":
			s.encoding = item.Value
		case "group":
			s.group = item.Value
		case "type":
			s.mediaType = item.Value
		default:
			item.Name = strings.TrimPrefix(item.Name, headerPrefix)
			s.headers = append(s.headers, item)
		}
	}
	validID := len(s.id) <= adapters.MaxIDLength && strings.Trim(s.id, "0123456789abcdefghijklmnopqrstuvwxyz-") == ""
	if !validID || !slices.Contains([]string{"", "utf-8", "base64", "json"}, s.encoding) || s.String() != text {
		return stamp{}, false
	}
	return s, true
}
