package configs

import (
	"errors"
	"strconv"
	"strings"
)

// Size is a number of bytes, written as 1048576, 1024KiB, 1MiB or 1GiB.
type Size int

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Size) UnmarshalText(text []byte) error {
	digits, shift := string(text), 0
	for i, unit := range []string{"KiB", "MiB", "GiB"} {
		if number, ok := strings.CutSuffix(digits, unit); ok {
			digits, shift = strings.TrimSpace(number), 10*(i+1)
			break
		}
	}
	n, err := strconv.ParseUint(digits, 10, strconv.IntSize-2-shift)
	if err != nil {
		return errors.New("not a size")
	}
	*s = Size(n << shift)
	return nil
}
