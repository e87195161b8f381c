package rabbitmq

import (
	"bytes"
	"encoding/binary"
	"slices"
)

// fixedSizes has the size on the wire of each type of value whose size is fixed.
var fixedSizes = map[byte]int{'V': 0, 't': 1, 'b': 1, 'B': 1, 's': 2, 'u': 2, 'I': 4, 'i': 4, 'f': 4, 'D': 5, 'l': 8, 'd': 8, 'T': 8}

// wireItem is an entry of an encoded table, or an element of an encoded array.
type wireItem struct {
	name, value, whole []byte
	kind               byte
}

// sizedLength returns the length of data's first value, which starts with its size.
func sizedLength(data []byte) (int, bool) {
	if len(data) < 4 {
		return 0, false
	}
	length := 4 + int64(binary.BigEndian.Uint32(data))
	return int(length), length <= int64(len(data))
}

// firstItem reports false for an item that is cut short, or of an unknown type.
func firstItem(data []byte, named bool) (item wireItem, ok bool) {
	at := 0
	if named {
		at = 1 + int(data[0])
	}
	if at >= len(data) {
		return item, false
	}
	if item.kind = data[at]; named {
		item.name = data[1:at]
	}
	rest := data[at+1:]
	size, ok := fixedSizes[item.kind]
	if bytes.IndexByte([]byte("SxAF"), item.kind) >= 0 {
		size, ok = sizedLength(rest)
	}
	if !ok || size > len(rest) {
		return item, false
	}
	item.value, item.whole = rest[:size], data[:at+1+size]
	return item, true
}

func (item wireItem) readable(depth int) bool {
	return item.kind != 'A' && item.kind != 'F' || readable(item.value[4:], item.kind == 'F', depth+1)
}

// readable reports whether the client library can read a table's or an array's items.
func readable(items []byte, named bool, depth int) bool {
	if depth > maxDepth {
		return false
	}
	for count := 0; len(items) > 0; count++ {
		item, ok := firstItem(items, named)
		if !ok || count == maxItems || !item.readable(depth) {
			return false
		}
		items = items[len(item.whole):]
	}
	return true
}

// splitTable parts the entries that the client library can read, up to room bytes,
// from the others. It sorts them, as a quorum queue does at a redelivery.
func splitTable(table []byte, room int) (kept, moved []byte) {
	var entries []wireItem
	for len(table) > 0 {
		entry, ok := firstItem(table, true)
		if !ok {
			break
		}
		if table = table[len(entry.whole):]; !slices.Contains(deliveryHeaders, string(entry.name)) {
			entries = append(entries, entry)
		}
	}
	slices.SortStableFunc(entries, func(a, b wireItem) int { return bytes.Compare(a.name, b.name) })
	for i, entry := range entries {
		if i < maxEntries && len(kept)+len(entry.whole) <= room && entry.readable(0) && string(entry.name) != headerUnreadable {
			kept = append(kept, entry.whole...)
		} else {
			moved = append(moved, entry.whole...)
		}
	}
	return kept, append(moved, table...)
}

// deliveryBytes is the size of the entries that the broker adds at a delivery.
func deliveryBytes(table []byte) (size int) {
	for len(table) > 0 {
		entry, ok := firstItem(table, true)
		if !ok {
			break
		}
		if table = table[len(entry.whole):]; slices.Contains(deliveryHeaders, string(entry.name)) {
			size += len(entry.whole)
		}
	}
	return size
}
