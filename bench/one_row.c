/* The loop that one_row.py times, so that no Python lies between the calls. */
#include <silvafit.h>

typedef int predictor(const sf_model *, const sf_column *, size_t, size_t, const sf_options *,
                      const sf_answers *);

/* The estimate, se, df, lower and upper of one row, `calls` times over. */
int repeat(predictor *predict, const sf_model *model, const sf_column *columns, size_t count,
           int calls, double *out) {
  uint32_t flags;
  const sf_options options = {.size = sizeof options, .prediction = 1};
  const sf_answers answers = {sizeof answers, out, out + 1, out + 2, out + 3, out + 4, &flags};
  int status = SF_OK;
  while (calls-- && status == SF_OK) status = predict(model, columns, count, 1, &options, &answers);
  return status;
}
