package rabbitmq

import (
	"encoding/base64"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	amqp "github.com/rabbitmq/amqp091-go"
)

const (
	kindArray = "amqp.array"
	kindTable = "amqp.table"
	kindEntry = "amqp.entry"

	maxShortString = 255
	// The client library cannot read a table that exceeds these.
	maxDepth = 32
	maxItems = 8192
)

// field is an AMQP value, and its name in a table, as text.
type field struct {
	Name string `json:"name,omitempty"`
	// RawName stands in for a name that is not UTF-8.
	RawName []byte  `json:"rawName,omitempty"`
	Type    string  `json:"type,omitempty"`
	Value   string  `json:"value,omitempty"`
	Items   []field `json:"items,omitempty"`
}

func namedField(name string, value any) field {
	f := toField(value)
	if utf8.ValidString(name) {
		f.Name = name
	} else {
		f.RawName = []byte(name)
	}
	return f
}

func (f field) name() string { return f.Name + string(f.RawName) }

func toField(value any) field {
	switch v := value.(type) {
	case string:
		if utf8.ValidString(v) {
			return field{Value: v}
		}
		return field{Type: "amqp.string", Value: base64.StdEncoding.EncodeToString([]byte(v))}
	case []byte:
		return field{Type: "binary", Value: base64.StdEncoding.EncodeToString(v)}
	case nil:
		return field{Type: "amqp.void"}
	case time.Time:
		return field{Type: "amqp.timestamp", Value: strconv.FormatInt(v.Unix(), 10)}
	case amqp.Decimal:
		return field{Type: "amqp.decimal", Value: fmt.Sprintf("%de-%d", v.Value, v.Scale)}
	case []any:
		f := field{Type: kindArray, Items: make([]field, len(v))}
		for i, item := range v {
			f.Items[i] = toField(item)
		}
		return f
	case amqp.Table:
		f := field{Type: kindTable, Items: make([]field, 0, len(v))}
		for _, name := range slices.Sorted(maps.Keys(v)) {
			f.Items = append(f.Items, namedField(name, v[name]))
		}
		return f
	default: // a bool or a number
		return field{Type: fmt.Sprintf("amqp.%T", v), Value: fmt.Sprint(v)}
	}
}

// native reverses toField. It may accept text that toField would spell otherwise,
// so the caller compares the round trip.
func (f field) native(depth int) (value any, ok bool) {
	if f.Type != kindArray && f.Type != kindTable {
		return f.scalar()
	}
	if depth >= maxDepth || len(f.Items) > maxItems {
		return nil, false
	}
	array, table := make([]any, len(f.Items)), amqp.Table{}
	for i, item := range f.Items {
		if array[i], ok = item.native(depth + 1); !ok || len(item.name()) > maxShortString {
			return nil, false
		}
		table[item.name()] = array[i]
	}
	if f.Type == kindArray {
		return array, true
	}
	return table, true
}

func (f field) scalar() (value any, ok bool) {
	integer, err := strconv.ParseInt(f.Value, 10, 64)
	switch f.Type {
	case "":
		return f.Value, true
	case "amqp.void":
		return nil, true
	case "amqp.bool":
		return f.Value == "true", true
	case "binary", "amqp.string":
		raw, err := base64.StdEncoding.DecodeString(f.Value)
		if f.Type == "binary" {
			return raw, err == nil
		}
		return string(raw), err == nil
	case "amqp.float32":
		number, err := strconv.ParseFloat(f.Value, 32)
		return float32(number), err == nil && finite(number)
	case "amqp.float64":
		number, err := strconv.ParseFloat(f.Value, 64)
		return number, err == nil && finite(number)
	case "amqp.decimal":
		var d amqp.Decimal
		_, err := fmt.Sscanf(strings.Replace(f.Value, "e-", " ", 1), "%d %d", &d.Value, &d.Scale)
		return d, err == nil
	case "amqp.timestamp":
		value = time.Unix(integer, 0)
	case "amqp.int8":
		value = int8(integer)
	case "amqp.int16":
		value = int16(integer)
	case "amqp.int32":
		value = int32(integer)
	case "amqp.int64":
		value = integer
	case "amqp.uint8":
		value = uint8(integer)
	case "amqp.uint16":
		value = uint16(integer)
	case "amqp.uint32":
		value = uint32(integer)
	}
	return value, value != nil && err == nil
}

// finite numbers are the only ones that Erlang, and so the broker, can represent.
func finite(number float64) bool { return !math.IsNaN(number) && !math.IsInf(number, 0) }

func validText(s string) string { return strings.ToValidUTF8(s, "\uFFFD") }
