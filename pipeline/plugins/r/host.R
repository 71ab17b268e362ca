# The program of the R process in which plug-ins run. guests/process.py has the protocol.
#
# A request names an action. Each answer is a list of a kind, its content, and the texts of its
# warnings. Answers are written one by one, so that those before a crash are kept.
local({
  folder <- commandArgs(TRUE)[1]
  marker <- commandArgs(TRUE)[2]
  plugins <- new.env() # what each loaded file has registered, by the file's digest

  # Calling the user's code ------------------------------------------------------------------

  failure <- function(status, reason) {
    status <- match.arg(status, c("no_estimate", "not_converged", "error"))
    structure(list(status = status, reason = as.character(reason)[1]), class = "censim_failure")
  }

  describe_error <- function(error, calls) {
    text <- paste(conditionMessage(error), collapse = " ")
    if (inherits(error, "packageNotFoundError") || grepl("there is no package called", text)) {
      return(list("package", enc2utf8(text)))
    }
    if (grepl("cannot allocate|could not allocate memory|memory (exhausted|limit of)", text)) {
      return(list("memory", text))
    }
    # Only the calls between this file's own are the user's.
    heads <- vapply(calls, function(call) deparse(call[[1]], nlines = 1), "")
    first <- max(which(heads %in% c("do.call", "run_source")), 0) + 2
    own <- calls[seq_along(calls) >= first & !heads %in% c(".handleSimpleError", "h", "eval")]
    lines <- vapply(utils::head(own, 30), function(call) deparse(call, nlines = 1), "")
    trace <- paste(c("Calls in R, outermost first:", paste(" ", lines), text), collapse = "\n")
    list("failure", enc2utf8(c("error", paste("R error:", text), trace)))
  }

  # Evaluate `work`, which gives a kind and a content, and add its warnings.
  answered <- function(work) {
    warned <- character()
    calls <- NULL
    answer <- tryCatch(
      withCallingHandlers(work,
        warning = function(warning) {
          if (getOption("warn") >= 2) return()
          if (getOption("warn") >= 0) warned <<- union(warned, conditionMessage(warning))
          if (!is.null(findRestart("muffleWarning"))) invokeRestart("muffleWarning")
        },
        error = function(error) calls <<- sys.calls()
      ),
      error = function(error) describe_error(error, calls)
    )
    c(answer, list(enc2utf8(warned)))
  }

  # `state` has the 624 words of the Mersenne Twister, which is more than set.seed can tell apart.
  seed <- function(state) assign(".Random.seed", c(10403L, 624L, state), globalenv())

  # Call a function with those of the arguments that it takes.
  called <- function(f, arguments) {
    takes <- names(formals(f))
    do.call(f, if ("..." %in% takes) arguments else arguments[names(arguments) %in% takes])
  }

  # Values that cross to Python and back --------------------------------------------------------

  is_plain <- function(x) {
    is_simple <- is.logical(x) || is.numeric(x) || is.character(x)
    has_column_names_only <- is.matrix(x) && is.null(rownames(x)) && !is.null(colnames(x))
    allowed <- c("names", "dim", if (has_column_names_only) "dimnames")
    if (is.factor(x)) allowed <- c("names", "levels", "class")
    (is_simple || is.factor(x)) && all(names(attributes(x)) %in% allowed)
  }

  portable <- function(x) {
    has_usable_names <- is.null(names(x)) || (all(nzchar(names(x))) && !anyDuplicated(names(x)))
    if (is.data.frame(x) && has_usable_names &&
          all(vapply(x, function(column) is_plain(column) && is.null(dim(column)), NA))) {
      return(structure(lapply(x, portable), class = "data.frame"))
    }
    if (is.null(x) || is_plain(x)) return(if (is.character(x)) enc2utf8(x) else x)
    if (is.list(x) && has_usable_names && all(names(attributes(x)) == "names")) {
      return(lapply(x, portable))
    }
    serialize(x, NULL)
  }

  unpacked <- function(x) {
    if (is.raw(x)) unserialize(x) else if (is.list(x) && !is.object(x)) lapply(x, unpacked) else x
  }

  # An estimator's result, as the names "part target" in one text, and their numbers.
  flattened <- function(result) {
    if (inherits(result, "censim_failure")) return(list("failure", enc2utf8(c(unlist(result), ""))))
    if (inherits(result, "survfit")) result <- list(time = result$time, sf = result$surv,
      se = result$std.err * if (isFALSE(result$logse)) 1 else result$surv)
    if (is.list(result) && all(c("time", "sf") %in% names(result))) {
      return(list("curve", lapply(result[intersect(c("time", "sf", "se"), names(result))], as.double)))
    }
    if (!is.list(result) || !"estimate" %in% names(result)) result <- list(estimate = result)
    targets <- names(result$estimate)
    labels <- numbers <- NULL
    for (part in names(result)) {
      x <- result[[part]]
      if (!part %in% c("estimate", "se", "lower", "upper", "p_value")) {
        stop("'", part, "' is none of estimate, se, lower, upper and p_value", call. = FALSE)
      }
      if (is.null(x) && part != "estimate") next
      own <- if (is.null(names(x)) && length(x) == length(targets)) targets else names(x)
      x <- unlist(x, use.names = FALSE)
      if (!(is.numeric(x) || is.logical(x)) || length(x) != length(own) || !all(nzchar(own))) {
        stop("the ", part, " must be a named vector of numbers, such as c(shape = 2)", call. = FALSE)
      }
      labels <- c(labels, paste(part, own))
      numbers <- c(numbers, as.double(x))
    }
    list("numbers", list(enc2utf8(paste(labels, collapse = "\n")), numbers))
  }

  # Loading a plug-in ---------------------------------------------------------------------------

  # Return the first arguments, where they are plain words, of the calls of these functions.
  mentioned <- function(code, functions) {
    if (!is.call(code) && !is.expression(code) && !is.pairlist(code)) return(NULL)
    is_wanted <- is.call(code) && length(code) > 1 &&
      utils::tail(all.names(code[[1]]), 1) %in% functions
    own <- if (isTRUE(is_wanted) && (is.character(code[[2]]) || is.name(code[[2]]))) code[[2]]
    c(as.character(own), unlist(lapply(as.list(code), mentioned, functions)))
  }

  # An argument's default if it is a constant, NULL if it is computed, and "required" without one.
  arguments_of <- function(f) {
    lapply(formals(f)[names(formals(f)) != "..."], function(default) {
      if (identical(deparse(default), "")) return("required")
      if (all(all.names(default) %in% c("c", "-", ":", "T", "F"))) list(eval(default, baseenv()))
    })
  }

  # `texts` has the sources by the name that they are asked for, with the plug-in's own first.
  # With `may_read`, any other is read from the disk and added to them.
  load_plugin <- function(path, texts, may_read) {
    registered <- list(estimators = list(), mechanisms = list())
    packages <- NULL

    text_of <- function(file) {
      known <- c(match(file, names(texts)), if (!may_read) match(basename(file), basename(names(texts))))
      if (any(!is.na(known))) return(texts[[known[!is.na(known)][1]]])
      found <- Filter(file.exists, if (may_read) c(file, file.path(dirname(path), file)))
      if (!length(found)) return(NULL)
      texts[[file]] <<- paste(readLines(found[1], warn = FALSE, encoding = "UTF-8"), collapse = "\n")
    }
    parsed <- function(file) {
      if (is.null(text <- text_of(file))) {
        stop("cannot source '", file, "': it was not found when the plug-in was loaded", call. = FALSE)
      }
      code <- parse(text = text, srcfile = file, keep.source = FALSE, encoding = "UTF-8")
      packages <<- union(packages, mentioned(code, c("::", ":::", "library", "require")))
      # A function may source a file only when it is called, so that file is read now.
      for (other in setdiff(mentioned(code, c("source", "sys.source")), names(texts))) {
        if (!is.null(text_of(other))) parsed(other)
      }
      code
    }
    run_source <- function(file, where) {
      value <- NULL
      for (line in parsed(file)) value <- eval(line, where)
      invisible(list(value = value, visible = FALSE))
    }

    supplied <- new.env(parent = globalenv())
    home <- new.env(parent = supplied)
    supplied$failure <- failure
    supplied$quit <- supplied$q <- function(...) stop("quit() was called", call. = FALSE)
    supplied$source <- function(file, local = FALSE, ...) {
      if (!is.character(file)) return(base::source(file, local = home, ...))
      run_source(file, if (is.environment(local)) local else if (local) parent.frame() else home)
    }
    supplied$sys.source <- function(file, envir = home, ...) run_source(file, envir)
    supplied$estimator <- function(name, f, data = "right_censored", families = NULL,
                                   covariates = FALSE, can = NULL) {
      stopifnot(is.character(name), length(name) == 1, is.function(f), is.character(data))
      if (!length(formals(f))) stop("the estimator '", name, "' must take a sample", call. = FALSE)
      declared <- list(data = as.list(data), families = as.list(families), covariates = covariates,
                       can = if (!is.null(can)) as.list(can), arguments = arguments_of(f)[-1])
      registered$estimators[[name]] <<- list(f = f, declared = declared)
    }
    supplied$mechanism <- function(name, draw, truth) {
      stopifnot(is.character(name), length(name) == 1, is.function(draw), is.function(truth))
      declared <- list(draw = arguments_of(draw), truth = arguments_of(truth))
      registered$mechanisms[[name]] <<- list(draw = draw, truth = truth, declared = declared)
    }

    set.seed(1) # Whatever the file draws as it loads is then the same in every process.
    run_source(names(texts)[1], home)
    # A package is loaded now, so that the first replicate is not the slowest.
    if (!may_read) for (each in packages) suppressWarnings(requireNamespace(each, quietly = TRUE))
    may_read <- FALSE
    c(registered, list(texts = texts))
  }

  # The actions ---------------------------------------------------------------------------------

  actions <- list(
    load = function(request, write) {
      write(answered({
        plugin <- load_plugin(request$path, request$texts, request$may_read)
        assign(request$plugin, plugin, plugins)
        declared <- lapply(plugin[c("estimators", "mechanisms")], lapply, `[[`, "declared")
        list("value", portable(c(declared, plugin["texts"])))
      }))
    },
    truth = function(request, write) {
      truth <- plugins[[request$plugin]]$mechanisms[[request$name]]$truth
      write(answered(list("value", portable(as.list(called(truth, request$arguments))))))
    },
    draw = function(request, write) {
      draw <- plugins[[request$plugin]]$mechanisms[[request$name]]$draw
      for (row in seq_len(ncol(request$seeds))) {
        seed(request$seeds[, row])
        write(answered(list("value", portable(called(draw, request$arguments)))))
      }
    },
    # The samples are a mechanism's `items`, or else `columns`: matrices with a sample in each column.
    estimate = function(request, write) {
      f <- plugins[[request$plugin]]$estimators[[request$name]]$f
      for (row in seq_len(ncol(request$seeds))) {
        if (is.null(request$columns)) {
          sample <- unpacked(request$items[[row]])
        } else {
          sample <- lapply(request$columns, function(x) x[, row])
          attributes(sample) <- list(names = names(sample), class = "data.frame",
                                     row.names = c(NA, -length(sample[[1]])))
        }
        seed(request$seeds[, row])
        write(answered(flattened(do.call(f, c(list(quote(sample)), request$arguments)))))
      }
    }
  )

  input <- file("stdin", "r")
  while (length(readLines(input, 1))) {
    path <- file.path(folder, "request")
    request <- unserialize(readBin(path, "raw", file.size(path)))
    reply <- file(file.path(folder, "reply"), "wb")
    actions[[request$action]](request, function(answer) {
      serialize(answer, reply, version = 2)
      flush(reply)
    })
    close(reply)
    while (sink.number()) sink()
    sink(type = "message")
    flush(stdout())
    cat("\n", marker, " done\n", sep = "", file = stderr())
  }
})
