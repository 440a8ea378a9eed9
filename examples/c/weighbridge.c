/* Lists a model's inputs, then prints a prediction interval for each load as it arrives.
 *
 *     cc -std=c99 weighbridge.c $(pkg-config --cflags --libs silvafit) -o weighbridge
 *     ./weighbridge density.sfm loads.csv
 *
 * The CSV file has a header, and no quotes. */
#include <silvafit.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_COLUMNS = 64, LONGEST_LINE = 4096 };

static void fail(const char *what, const char *why) {
  fprintf(stderr, "%s: %s\n", what, why);
  exit(1);
}

static void check(int status) {
  if (status != SF_OK) fail(sf_status_name(status), sf_last_error());
}

/* Reads a line and cuts it into cells. Gives their number, or 0 at the end of the file. */
static size_t read_cells(FILE *file, char *line, const char **cells) {
  size_t count = 0;
  if (!fgets(line, LONGEST_LINE, file)) return 0;
  if (!strchr(line, '\n') && !feof(file)) fail("a line is too long", line);
  line[strcspn(line, "\r\n")] = '\0';
  for (;;) {
    if (count == MOST_COLUMNS) fail("a line has too many cells", cells[0]);
    cells[count++] = line;
    line = strchr(line, ',');
    if (!line) return count;
    *line++ = '\0';
  }
}

static void list_inputs(const sf_model *model) {
  static const char *const kinds[] = {"number", "factor", "date"};
  for (size_t i = 0; i < sf_model_input_count(model); ++i) {
    sf_input input = {.size = sizeof input};
    check(sf_model_input(model, i, &input));
    printf("%s: %s", input.name, kinds[input.kind]);
    for (size_t k = 0; k < input.level_count; ++k) printf(" %s", input.levels[k]);
    printf("\n");
  }
}

int main(int argc, char **argv) {
  if (argc != 3) fail("usage", "weighbridge MODEL CSV");
  sf_model *model;
  check(sf_model_open(argv[1], &model));
  list_inputs(model);

  FILE *file = fopen(argv[2], "r");
  if (!file) fail("cannot open", argv[2]);
  char header[LONGEST_LINE], line[LONGEST_LINE];
  const char *names[MOST_COLUMNS], *cells[MOST_COLUMNS];
  const size_t width = read_cells(file, header, names);
  /* The library reads numbers and dates from text too, so every cell can go as a label. */
  sf_column columns[MOST_COLUMNS];
  for (size_t j = 0; j < width; ++j) columns[j] = (sf_column){names[j], NULL, &cells[j]};

  double estimate, lower, upper;
  uint32_t flags;
  const sf_options options = {.size = sizeof options, .prediction = 1, .scale = SF_SCALE_ORIGINAL};
  const sf_answers answers = {.size = sizeof answers,
                              .estimate = &estimate,
                              .lower = &lower,
                              .upper = &upper,
                              .flags = &flags};

  printf("%s,lower,upper,notes\n", sf_model_response(model));
  for (size_t count; (count = read_cells(file, line, cells)) > 0;) {
    if (count != width) fail("a line does not match the header", line);
    check(sf_predict(model, columns, width, 1, &options, &answers));
    printf("%.15g,%.15g,%.15g,%s%s%s%s\n", estimate, lower, upper,
           flags & SF_ROW_MISSING ? " missing" : "",
           flags & SF_ROW_OUT_OF_RANGE ? " out-of-range" : "",
           flags & SF_ROW_NEW_LEVEL ? " new-level" : "",
           flags & SF_ROW_UNCALIBRATED ? " uncalibrated" : "");
  }
  fclose(file);
  sf_model_close(model);
  return 0;
}
