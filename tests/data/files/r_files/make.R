# Writes the invented files in this folder. It needs the packages haven, sf and tibble.
cases <- tibble::tibble(
  id = as.character(c(99001, 99003, NA)),
  number = 1:3,
  cases = c(12L, NA, 9L),
  name = c("Łódź", iconv("Genève", "UTF-8", "latin1"), NA),
  band = factor(c("10", "30", NA), levels = c("30", "20", "10")),
  day = as.Date("2024-01-13") + c(0, NA, 2),
  midnight = as.POSIXct("2024-01-01", tz = "Europe/Berlin") + 86400 * 0:2,
  coded = haven::labelled_spss(c(1, 99, 5), c(Hidden = 99), na_values = 99),
  nested = list(1, 2, 3)
)
saveRDS(cases, "tibble.rds")
saveRDS(cases, "ascii.rds", ascii = TRUE, compress = "bzip2")
twice <- function(x) 2 * x
study <- list(people = data.frame(people = c(100, 300), row.names = c("Alder", "Birch")))
save(cases, twice, study, file = "workspace.RData", compress = "xz", version = 2)
saveRDS(1:3, "vector.rds")

square <- function(x, y = 0, side = 1) cbind(x + side * c(0, 1, 1, 0, 0), y + side * c(0, 0, 1, 1, 0))
shapes <- sf::st_sfc(
  sf::st_polygon(list(square(0, 0, 3), square(1, 1))),
  sf::st_multipolygon(list(list(square(3)), list(square(5)))),
  crs = 4326
)
saveRDS(sf::st_sf(id = c("a", "b"), shape = shapes), "map.rds")

# A sequence takes a few bytes in the file, whatever its length.
saveRDS(structure(list(a = 1:2e9), class = "data.frame", row.names = c(NA, -2e9L)), "long.rds")
saveRDS(structure(list(a = 1:2e9), class = "data.frame", row.names = c(NA, -2L)), "long_column.rds")
