// Package lines reads text as editors and shells on any system save it.
package lines

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	maxLineBytes = 64 << 20
	mark         = "\ufeff"
	// endOfFile is the Ctrl-Z that some Windows tools put last.
	endOfFile = "\x1a"
)

// Line is a line in UTF-8, without its end.
type Line struct {
	Number int
	Text   []byte
}

// Encoding returns the encoding of a name, or nil for UTF-8.
func Encoding(name string) (encoding.Encoding, error) {
	if name == "" {
		return nil, nil
	}
	e, err := htmlindex.Get(name)
	if err != nil {
		return nil, fmt.Errorf("there is no encoding %q; use a name such as windows-1252, shift_jis or utf-16le", name)
	}
	if e == unicode.UTF8 {
		return nil, nil
	}
	return e, nil
}

// marks are the byte-order marks. That of UTF-32LE starts with that of UTF-16LE.
var marks = []struct {
	bytes    string
	encoding encoding.Encoding
}{
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
	{mark, nil},
}

// detect lets a byte-order mark overrule the declared encoding.
func detect(r *bufio.Reader, declared encoding.Encoding) encoding.Encoding {
	// Waiting for more than one byte would hold back a short first line from a pipe.
	start, _ := r.Peek(1)
	if len(start) == 1 && (start[0] == 0 || start[0] >= 0xef) {
		start, _ = r.Peek(4)
	}
	for _, m := range marks {
		if bytes.HasPrefix(start, []byte(m.bytes)) {
			return m.encoding
		}
	}
	return declared
}

// Read yields each line as soon as it is complete. Lines end with LF, CRLF or CR.
// Text that is not in its encoding is an error, never a guess.
func Read(r io.Reader, declared encoding.Encoding) iter.Seq2[Line, error] {
	return func(yield func(Line, error) bool) {
		buffered := bufio.NewReader(r)
		source, e := io.Reader(buffered), detect(buffered, declared)
		if e != nil {
			source = e.NewDecoder().Reader(buffered)
		}
		scanner := bufio.NewScanner(source)
		scanner.Buffer(make([]byte, 64<<10), maxLineBytes)
		scanner.Split(splitter())
		number := 1
		for ; scanner.Scan(); number++ {
			// Files that were joined have a mark at the start of each.
			text := bytes.TrimLeft(scanner.Bytes(), mark)
			switch {
			case bytes.IndexByte(text, 0) >= 0:
				yield(Line{}, fmt.Errorf("line %d has a zero byte, so it is binary, or UTF-16 with no byte-order mark", number))
				return
			case !utf8.Valid(text):
				yield(Line{}, fmt.Errorf("line %d is not UTF-8", number))
				return
			case e != nil && bytes.ContainsRune(text, utf8.RuneError):
				yield(Line{}, fmt.Errorf("line %d has bytes that its encoding does not", number))
				return
			case !yield(Line{number, append([]byte{}, text...)}, nil):
				return
			}
		}
		if err := scanner.Err(); errors.Is(err, bufio.ErrTooLong) {
			yield(Line{}, fmt.Errorf("line %d is longer than %d bytes", number, maxLineBytes))
		} else if err != nil {
			yield(Line{}, err)
		}
	}
}

// splitter ends a line at its first CR or LF, and passes over the rest of the line
// end later, so that it never waits for input that may not come.
func splitter() bufio.SplitFunc {
	afterCR := false
	return func(data []byte, atEOF bool) (int, []byte, error) {
		start := 0
		if afterCR {
			// Text that was converted twice has CR CR LF.
			if rest := bytes.TrimLeft(data, "\r"); len(rest) > 0 && rest[0] == '\n' {
				start = len(data) - len(rest) + 1
			}
		}
		rest := data[start:]
		if i := bytes.IndexAny(rest, "\r\n"); i >= 0 {
			afterCR = rest[i] == '\r'
			return start + i + 1, rest[:i], nil
		}
		if rest = bytes.TrimSuffix(rest, []byte(endOfFile)); atEOF && len(rest) > 0 {
			return len(data), rest, nil
		}
		return 0, nil, nil
	}
}
