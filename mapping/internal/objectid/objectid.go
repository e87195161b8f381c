// Package objectid makes and checks CDMI object IDs.
package objectid

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"strings"
)

const (
	headerBytes = 8
	madeBytes   = 16
	maxBytes    = 40
)

// New returns a fresh ID under the given enterprise number.
func New(enterprise uint32) string {
	var opaque [madeBytes - headerBytes]byte
	rand.Read(opaque[:])
	return build(enterprise, opaque[:])
}

// Derive returns the same ID whenever it is given the same seed, for objects that
// are not stored.
func Derive(enterprise uint32, seed string) string {
	sum := sha256.Sum256([]byte(seed))
	return build(enterprise, sum[:madeBytes-headerBytes])
}

func build(enterprise uint32, opaque []byte) string {
	id := append(make([]byte, headerBytes, madeBytes), opaque...)
	binary.BigEndian.PutUint32(id, enterprise&0xFFFFFF)
	id[5] = byte(len(id))
	binary.BigEndian.PutUint16(id[6:], crc(id))
	return strings.ToUpper(hex.EncodeToString(id))
}

// Parse checks an ID and returns it in upper case.
func Parse(text string) (string, error) {
	id, err := hex.DecodeString(text)
	switch {
	case err != nil:
		return "", errors.New("it is not an even number of hexadecimal digits")
	case len(id) <= headerBytes || len(id) > maxBytes || int(id[5]) != len(id):
		return "", errors.New("its length is wrong")
	case id[0] != 0 || id[4] != 0:
		return "", errors.New("its reserved bytes are not zero")
	}
	stated := binary.BigEndian.Uint16(id[6:])
	id[6], id[7] = 0, 0
	if crc(id) != stated {
		return "", errors.New("its checksum is wrong")
	}
	return strings.ToUpper(text), nil
}

// crc is CRC-16/ARC.
func crc(data []byte) uint16 {
	var sum uint16
	for _, b := range data {
		sum ^= uint16(b)
		for range 8 {
			sum = sum>>1 ^ (sum&1)*0xA001
		}
	}
	return sum
}
